/** Query parameters that campaigns and ad networks add to links. The default for `query.ignore`. */
export const trackingParams: readonly string[] = Object.freeze(
  `utm_* gclid gclsrc gad_source gad_campaignid gbraid wbraid dclid srsltid _ga _gl fbclid igshid igsh msclkid twclid
  ttclid li_fat_id yclid epik mc_cid mc_eid _hsenc _hsmi hsa_* mkt_tok mtm_* pk_campaign pk_kwd _kx`.split(/\s+/),
)

const analytics = `_ga _ga_* _gid _gat _gat_* _gac_* _gcl_* __utm* __gads __gpi _dc_gtm_* _fbp _fbc _uetsid _uetvid _clck
  _clsk _hj* _pk_* _ym_* __hstc __hssc __hssrc hubspotutk ajs_anonymous_id ajs_user_id amp_* AMP_* mp_*_mixpanel
  ph_*_posthog _ttp _tt_enable_cookie _pin_unauth _rdt_uuid _scid _dd_s AMCV_* AMCVS_* s_cc s_sq
  __stripe_mid __stripe_sid`
const consent = `OptanonConsent OptanonAlertBoxClosed CookieConsent cookieconsent_status cookieyes-consent
  cookielawinfo-* euconsent-v2 didomi_token cmplz_* _iub_cs-* usprivacy`
const infrastructure = `__cf_bm __cflb __cfruid _cfuvid cf_clearance AWSALB AWSALBCORS AWSALBTG AWSALBTGCORS AWSALBAPP-*
  AWSELB AWSELBCORS GCLB ARRAffinity ARRAffinitySameSite ApplicationGatewayAffinity* BIGipServer* INGRESSCOOKIE
  heroku-session-affinity ak_bmsc bm_sv bm_sz _abck incap_ses_* visid_incap_*`

/** Analytics, consent, fraud-check, CDN and load-balancer cookies. `cookies.ignore` adds to them. */
export const trackingCookies: readonly string[] = Object.freeze(
  `${analytics} ${consent} ${infrastructure}`.split(/\s+/),
)

/** API keys, tokens, and the identity that authenticating proxies pass on. */
export const credentialHeaders: readonly string[] = `authorization proxy-authorization x-authorization api-key apikey
  x-api-key x-apikey x-api-token x-auth x-auth-key x-auth-token auth-token x-access-token access-token x-token token
  private-token x-session-id x-session-token x-amz-security-token x-goog-api-key ocp-apim-subscription-key
  cf-access-jwt-assertion x-goog-iap-jwt-assertion x-amzn-oidc-identity x-ms-client-principal x-forwarded-user
  x-forwarded-email x-forwarded-access-token x-forwarded-client-cert x-auth-request-user x-auth-request-email
  remote-user x-remote-user remote-email x-user x-user-id x-user-email x-authenticated-user x-authenticated-userid
  x-forwarded-preferred-username x-auth-request-preferred-username x-auth-request-access-token x-webauth-user
  x-webauth-email tailscale-user-login x-pomerium-jwt-assertion x-consumer-username x-consumer-id x-consumer-custom-id
  x-credential-identifier x-userinfo x-authentik-username x-authentik-uid x-authentik-email x-authentik-jwt x-vouch-user
  teleport-jwt-assertion x-jwt-assertion x-amzn-oidc-data x-amzn-oidc-accesstoken x-goog-authenticated-user-email
  x-goog-authenticated-user-id x-apigateway-api-userinfo x-endpoint-api-userinfo x-ms-client-principal-id
  x-ms-client-principal-name cf-access-authenticated-user-email cf-access-client-secret oidc-claim-sub client-cert
  x-client-cert x-ssl-cert x-ssl-client-cert x-ssl-client-dn x-ssl-client-s-dn ssl-client-cert ssl-client-subject-dn
  x-arr-clientcert x-amzn-mtls-clientcert x-amzn-mtls-clientcert-subject x-amzn-mtls-clientcert-leaf
  x-forwarded-tls-client-cert x-forwarded-tls-client-cert-info cf-client-cert-der-base64 cf-client-cert-sha256`.split(
  /\s+/,
)

const tenantWords = 'tenant org organization organisation account workspace company customer team project realm'

/** Headers that say whose data a request is for. They are in the key, since they are most often read above the cache. */
export const tenantHeaders: readonly string[] = [
  ...tenantWords
    .split(' ')
    .flatMap((word) => ['', 'id', '-id', '_id', '-uuid', '-slug', '-name', '-code', '-key'].map((end) => word + end))
    .flatMap((name) => [name, `x-${name}`]),
  ...'x-scope-orgid x-site-id x-store-id x-shop-id x-shopify-shop-domain fiware-service'.split(' '),
]

/** Query parameters that grant access, in lower case and without `-` or `_`: tokens, keys, previews and signatures. */
export const credentialParams: readonly string[] = `*token *secret *password *signature *apikey accesskey authkey auth
  authorization jwt sig hmac passcode otp ticket sessionid preview* *preview xamzcredential xgoogcredential *secretkey
  privatekey tokenhash accesscode pwd`.split(/\s+/)

/** These only say where a listing goes on. */
export const pagingParams: readonly string[] = '*pagetoken nexttoken continuationtoken paginationtoken'.split(' ')

/** Such a response has no end, so it is never stored. */
export const endlessTypes: readonly string[] = ['text/event-stream', 'multipart/x-mixed-replace']

export const contentTypes: readonly string[] = [
  'text/*',
  'application/json',
  'application/*+json',
  'application/x-ndjson',
  'application/xml',
  'application/*+xml',
  'application/javascript',
  'application/x-javascript',
  'image/svg+xml',
]
