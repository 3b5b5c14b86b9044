import { text } from "../config/values.ts";
import { typeMatcher } from "../pipeline/core/mime_types.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, defineModule, many, one } from "../pipeline/module.ts";
import { template } from "../pipeline/template.ts";

/** Names the character set in the Content-Type of text that names none. */
export const charset = defineModule({
  name: "charset",
  directives: {
    charset: { contexts: ANY_BLOCK_OR_IF, args: one(template), default: "off" },
    charset_types: {
      contexts: ANY_BLOCK,
      args: many(text),
      collect: "types",
      default: "text/xml text/plain text/vnd.wap.wml application/javascript application/rss+xml",
    },
  },
  filter: ({ charset, types }) => {
    const isText = typeMatcher(types);
    return charset.source !== "off" && ((reply, exchange) => {
      const { type, status } = reply;
      if (!type || status === 301 || status === 302 || !isText(type) || /; *charset=/i.test(type)) return;
      const name = charset.render(exchange);
      if (name && reply.header("content-encoding") === undefined) reply.type = `${type}; charset=${name}`;
    });
  },
});
