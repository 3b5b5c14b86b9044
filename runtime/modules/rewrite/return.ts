import { fromByteString } from "../../common/bytes.ts";
import { within } from "../../config/values.ts";
import { Reply } from "../../http/reply.ts";
import { isRedirect } from "../../http/status.ts";
import type { Place } from "../../pipeline/module.ts";
import { template } from "../../pipeline/template.ts";
import type { StepBuilder } from "./step.ts";

export const ABSOLUTE_URL = /^(https?:\/\/|\$scheme)/;

export function readReturn(args: string[], place: Place): StepBuilder {
  const [code, source = ""] = args.length === 1 && ABSOLUTE_URL.test(args[0]) ? ["302", args[0]] : args;
  const status = within(200, 999)(code);
  const text = template(source, place);
  if (status >= 400 && source === "") return () => () => status;
  if (isRedirect(status)) return () => (exchange) => exchange.redirect(status, text.render(exchange));
  const constant = text.isConstant ? fromByteString(source) : undefined;
  return () => (exchange) => {
    const reply = new Reply(status, constant ?? fromByteString(text.render(exchange)));
    if (status !== 204) reply.type = exchange.location.typeOf(exchange.uri);
    reply.isConditional = true;
    return reply;
  };
}
