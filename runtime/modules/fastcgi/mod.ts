import { InvalidValue } from "../../config/tree.ts";
import { defineModule } from "../../pipeline/module.ts";
import { TICKET_BYTES } from "../../upstream/fastcgi/pool.ts";
import { findGroup } from "../upstream.ts";
import { FASTCGI_DIRECTIVES } from "./directives.ts";
import { FastCgiPass } from "./pass.ts";

/** Passes requests to PHP-FPM or another FastCGI server. */
export const fastcgi = defineModule({
  name: "fastcgi",
  directives: FASTCGI_DIRECTIVES,
  variables: {
    fastcgi_script_name: ({ uri }, { fastcgi_split_path_info: split, fastcgi_index = "" }) => {
      const script = split?.exec(uri)?.[1] ?? uri;
      return script.endsWith("/") ? script + fastcgi_index : script;
    },
    fastcgi_path_info: ({ uri }, { fastcgi_split_path_info: split }) => split?.exec(uri)?.[2] ?? "",
  },
  content: (settings, { load }) => {
    if (!settings.fastcgi_pass) return;
    const { target, position } = settings.fastcgi_pass;
    const pass = new FastCgiPass(settings, load.host.sharedMemory("fastcgi tickets", TICKET_BYTES));
    const fixed = target.isConstant ? load.attempt(position, () => findGroup(load, target.source)) : undefined;
    return (exchange) => {
      try {
        return pass.forward(exchange, fixed ?? findGroup(load, target.render(exchange)));
      } catch (error) {
        if (error instanceof InvalidValue) return exchange.fail(500, `fastcgi_pass: ${error.message}`);
        throw error;
      }
    };
  },
});
