/** A site's names and addresses. */
import { z } from "zod";
import { definePart } from "./part.ts";

export const SERVING_KEYS = {
  site: {
    domains: z.array(z.string().min(1)).min(1).describe("The names that the site answers to."),
    listen: z.string().min(1).describe('An address for plain HTTP, such as "127.0.0.1:8080".'),
  },
};

export const serving = definePart({
  keys: SERVING_KEYS,
  server: (site) => [
    site.at("listen").line("listen", site.settings.listen ?? 80),
    site.at("domains").line("server_name", ...site.domains),
  ],
});
