import * as z from 'zod'
import { checkOptions, listOf } from '../../../options/check.ts'
import { MAX_ROWS } from '../tags.ts'
import { CHANNEL, MAX_VALUE, VERSION } from './payload.ts'

export interface TriggerOptions {
  /** Names as they are stored, with no quotes: `'posts'` in any schema, or `'blog.posts'`. The default is every table. */
  tables?: string | readonly string[] | undefined
}

export const TRIGGER_FUNCTION = 'pagekeep_notify'
/** An UPDATE of more rows is taken to change every column, since comparing them would slow it. */
const MAX_COMPARED = 1000
/** A transaction's further statements on a table all send the same payload, which PostgreSQL delivers once. */
const MAX_STATEMENTS = 1000
/** NOTIFY fails at 8,000 bytes. */
const MAX_BYTES = 7900

const fields = {
  tables: listOf(z.string().regex(/^[^\0]+$/), 'a table name or a list of at least one').refine(
    (names) => names.length > 0,
  ),
} satisfies Record<keyof TriggerOptions, z.ZodType>

/** The types whose text is spelled as in tags. */
const IS_PLAIN = "a.atttypid = ANY ('{int2,int4,int8,uuid,text,varchar}'::regtype[])"

/** Keys and columns are looked up as it runs, so that it needs no change when a table does. */
const FUNCTION = `CREATE OR REPLACE FUNCTION ${TRIGGER_FUNCTION}() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $pagekeep$
DECLARE
  counter text := 'pagekeep.statements_' || TG_RELID;
  statements integer := coalesce(nullif(current_setting(counter, true), ''), '0')::integer;
  payload jsonb := jsonb_build_object('v', ${VERSION}, 'table', TG_TABLE_NAME, 'op', TG_OP);
  written text := CASE TG_OP WHEN 'INSERT' THEN 'TABLE pagekeep_new' WHEN 'DELETE' THEN 'TABLE pagekeep_old'
    ELSE 'TABLE pagekeep_old UNION ALL TABLE pagekeep_new' END;
  total integer;
  family jsonb;
  answer jsonb;
  aliases text;
  expressions text;
  field text;
BEGIN
  IF statements > ${MAX_STATEMENTS} THEN RETURN NULL; END IF;
  IF TG_OP = 'DELETE' THEN
    SELECT count(*) INTO total FROM (SELECT FROM pagekeep_old LIMIT ${MAX_COMPARED + 1}) t;
  ELSIF TG_OP <> 'TRUNCATE' THEN
    SELECT count(*) INTO total FROM (SELECT FROM pagekeep_new LIMIT ${MAX_COMPARED + 1}) t;
  END IF;
  IF total = 0 THEN RETURN NULL; END IF;
  PERFORM set_config(counter, (statements + 1)::text, true);

  IF EXISTS (SELECT FROM pg_inherits WHERE inhrelid = TG_RELID OR inhparent = TG_RELID) THEN
    WITH RECURSIVE
      below(id) AS (SELECT TG_RELID UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = id),
      above(id) AS (TABLE below UNION SELECT inhparent FROM pg_inherits JOIN above ON inhrelid = id)
    SELECT coalesce(jsonb_agg(relname), '[]') INTO family FROM above JOIN pg_class c ON c.oid = id WHERE id NOT IN (TABLE below);
    payload := payload || jsonb_build_object('family', family);
  END IF;

  IF statements = ${MAX_STATEMENTS} THEN
    -- This one stands for all that follow, whatever they do.
    payload := payload || '{"op": "TRUNCATE"}';
  ELSIF total <= ${MAX_COMPARED} THEN
    BEGIN
      IF TG_OP = 'UPDATE' THEN
        SELECT string_agg('c' || attnum, ', ' ORDER BY attnum),
          string_agg(format('CASE WHEN bool_or(record_image_ne(ROW(o.c%1$s), ROW(n.c%1$s))) THEN %2$L END', attnum, attname), ', ')
        INTO aliases, expressions FROM pg_attribute WHERE attrelid = TG_RELID AND attnum > 0 AND NOT attisdropped;
        EXECUTE format('SELECT to_jsonb(array_remove(ARRAY[%s], NULL))
          FROM (SELECT row_number() OVER (), * FROM pagekeep_old) o(place, %2$s)
          FULL JOIN (SELECT row_number() OVER (), * FROM pagekeep_new) n(place, %2$s) USING (place)', expressions, aliases)
        INTO answer;
        IF answer <> '[]' THEN payload := payload || jsonb_build_object('columns', answer);
        -- An inheritor may have changed in a column that this table lacks.
        ELSIF family IS NULL THEN RETURN NULL;
        END IF;
      END IF;

      IF total <= ${MAX_ROWS} AND TG_OP <> 'INSERT' THEN
        SELECT string_agg(format('t.%I::text COLLATE "C"', attname), ', ' ORDER BY array_position(conkey, attnum))
        INTO expressions FROM pg_constraint JOIN pg_attribute a ON attrelid = conrelid AND attnum = ANY (conkey)
        WHERE conrelid = TG_RELID AND contype = 'p' HAVING bool_and(${IS_PLAIN});
        IF expressions IS NOT NULL THEN
          EXECUTE format('SELECT jsonb_agg(k) FROM (SELECT DISTINCT ARRAY[%s] FROM (%s) t) d(k)
            HAVING max(length(array_to_string(k, %L))) <= ${MAX_VALUE}', expressions, written, '') INTO answer;
          payload := payload || jsonb_build_object('keys', answer);
        END IF;
      END IF;

      IF total <= ${MAX_ROWS} OR TG_OP = 'INSERT' THEN
        SELECT string_agg(format('jsonb_build_array(%L, %s)', attname, CASE WHEN ${IS_PLAIN} THEN format(
          'CASE WHEN count(DISTINCT %1$s) <= ${MAX_ROWS} AND coalesce(max(length(%1$s)), 0) <= ${MAX_VALUE}
            THEN array_remove(array_agg(DISTINCT %1$s), NULL) END', format('t.%I::text COLLATE "C"', attname)
        ) ELSE 'NULL' END), ', ')
        INTO expressions FROM pg_attribute a WHERE attrelid = TG_RELID
          AND attnum IN (SELECT conkey[1] FROM pg_constraint WHERE conrelid = TG_RELID AND contype = 'f' AND cardinality(conkey) = 1);
        answer := '[]';
        IF expressions IS NOT NULL THEN
          EXECUTE format('SELECT to_jsonb(ARRAY[%s]) FROM (%s) t GROUP BY ()', expressions, written) INTO answer;
        END IF;
        payload := payload || jsonb_build_object('parents', answer);
      END IF;
    EXCEPTION WHEN OTHERS THEN
      -- The write must go through. What the payload lacks, it is taken to have changed.
      NULL;
    END;
  END IF;

  FOREACH field IN ARRAY ARRAY['parents', 'keys', 'columns'] LOOP
    EXIT WHEN octet_length(payload::text) <= ${MAX_BYTES};
    payload := payload - field;
  END LOOP;
  PERFORM pg_notify('${CHANNEL}', CASE WHEN octet_length(payload::text) <= ${MAX_BYTES} THEN payload::text ELSE '' END);
  RETURN NULL;
END
$pagekeep$;`

/** Escapes all that could end the literal or the block around it, or speak to psql or a terminal. */
function literal(text: string): string {
  const asEscape = (each: string): string => `\\U${each.codePointAt(0)?.toString(16).padStart(8, '0')}`
  return `E'${text.replace(/[^\w. -]/gu, asEscape)}'`
}

/** A statement's triggers fire only on the table that it names, so partitions and parents each get their own. */
const installation = (tables: readonly string[] | undefined): string => `DO $pagekeep$
DECLARE
  wanted text[] := ${tables ? `ARRAY[${tables.map(literal).join(', ')}]` : 'NULL'};
  chosen oid[];
  known text[];
  missing text;
  item record;
BEGIN
  SELECT array_agg(c.oid), array_agg(relname::text) || array_agg(nspname || '.' || relname) INTO chosen, known
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relkind IN ('r', 'p') AND nspname !~ '^pg_' AND nspname <> 'information_schema' AND CASE
    WHEN wanted IS NOT NULL THEN relname::text = ANY (wanted) OR nspname || '.' || relname = ANY (wanted)
    ELSE pg_has_role(relowner, 'USAGE') AND has_schema_privilege(n.oid, 'USAGE')
      AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
  END;
  SELECT string_agg(quote_literal(w), ', ') INTO missing FROM unnest(wanted) w WHERE w <> ALL (coalesce(known, '{}'));
  IF missing IS NOT NULL THEN RAISE EXCEPTION 'pagekeep: there is no table named %', missing; END IF;

  FOR item IN
    WITH RECURSIVE
      below(id) AS (SELECT unnest(chosen) UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = id),
      above(id) AS (TABLE below UNION SELECT inhparent FROM pg_inherits JOIN above ON inhrelid = id)
    SELECT id::regclass AS relation, 'pagekeep_' || op AS name, op, transition, tgenabled
    FROM above JOIN pg_class c ON c.oid = id AND relkind IN ('r', 'p') AND relpersistence <> 't'
    CROSS JOIN (VALUES
      ('insert', 'REFERENCING NEW TABLE AS pagekeep_new'),
      ('update', 'REFERENCING OLD TABLE AS pagekeep_old NEW TABLE AS pagekeep_new'),
      ('delete', 'REFERENCING OLD TABLE AS pagekeep_old'),
      ('truncate', '')
    ) ops(op, transition)
    LEFT JOIN pg_trigger ON tgrelid = id AND tgname = 'pagekeep_' || op
    WHERE tgenabled IS DISTINCT FROM 'A' ORDER BY id
  LOOP
    IF item.tgenabled IS NULL THEN
      EXECUTE format('CREATE TRIGGER %I AFTER %s ON %s %s FOR EACH STATEMENT EXECUTE FUNCTION ${TRIGGER_FUNCTION}()',
        item.name, item.op, item.relation, item.transition);
    END IF;
    EXECUTE format('ALTER TABLE ONLY %s ENABLE ALWAYS TRIGGER %I', item.relation, item.name);
  END LOOP;
END
$pagekeep$;`

/**
 * The SQL that makes PostgreSQL tell `listen` of each write. Run it in a migration, and again after adding a table or
 * partition: it changes only what is missing.
 *
 * @example await pool.query(triggerSql({ tables: ['posts', 'comments'] }))
 */
export function triggerSql(options?: TriggerOptions): string {
  const { tables } = checkOptions('triggerSql()', fields, options)
  return `-- Tells pagekeep of writes. To undo it: DROP FUNCTION ${TRIGGER_FUNCTION} CASCADE
${FUNCTION}

${installation(tables)}
`
}
