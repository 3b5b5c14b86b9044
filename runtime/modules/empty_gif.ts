import { fromByteString } from "../common/bytes.ts";
import { httpDate } from "../http/date.ts";
import { Reply } from "../http/reply.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { between, defineModule, type Outcome } from "../pipeline/module.ts";

const PIXEL = fromByteString([
  "GIF89a\x01\0\x01\0\x80\x01\0", // 1 by 1, with two colours
  "\0\0\0\xff\xff\xff", // black and white
  "!\xf9\x04\x01\0\0\x01\0", // white is transparent
  ",\0\0\0\0\x01\0\x01\0\0\x02\x02L\x01\0;", // one white pixel
].join(""));
/** The date that nginx gives it, so that browsers' copies stay valid. */
const LAST_MODIFIED = httpDate(Date.UTC(1970, 8, 28, 6));

function sendPixel({ method }: Exchange): Outcome {
  if (method !== "GET" && method !== "HEAD") return 405;
  const reply = new Reply(200, PIXEL);
  reply.type = "image/gif";
  reply.lastModified = LAST_MODIFIED;
  reply.isConditional = reply.isBodyReused = true;
  return reply;
}

export const emptyGif = defineModule({
  name: "empty GIF",
  directives: { empty_gif: { contexts: ["location"], args: between(0, 0, () => true), inherit: "into if" } },
  content: ({ empty_gif }) => empty_gif && sendPixel,
});
