import type { Pattern } from "../../config/pcre.ts";
import { ANY_BLOCK, between, defineModule, type Place } from "../../pipeline/module.ts";

interface Rule {
  value: string;
  pattern: Pattern | undefined;
}

function readRule([value, source]: string[], { load }: Place): Rule {
  return { value, pattern: source === undefined ? undefined : load.pattern(source) };
}

/** Sets Cache-Control on files, and on nothing else that the block answers with. The first rule that matches decides. */
export const cacheControl = defineModule({
  name: "Cache-Control for files",
  directives: { bext_cache_control: { contexts: ANY_BLOCK, args: between(1, 2, readRule), collect: "rules" } },
  filter: ({ rules }) =>
    rules && ((reply, { uri, errorStatus, servedFile }) => {
      if (!servedFile || reply.status >= 400 || errorStatus > 200) return;
      const value = rules.find(({ pattern }) => !pattern || pattern.exec(uri))?.value;
      if (!value) return;
      reply.removeHeader("cache-control");
      reply.headers.push(["Cache-Control", value]);
    }),
});
