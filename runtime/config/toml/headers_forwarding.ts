/** What a site believes of the proxies before it, and the ids that it gives to those behind. */
import { z } from "zod";
import type { Entries } from "../tree_builder.ts";
import { definePart, type Table, type Values } from "./part.ts";
import { onOff } from "./values.ts";

const KEYS = {
  trusted_proxies: z.array(z.string().min(1))
    .describe('Proxies that may name the client and its scheme, such as "10.0.0.0/8". Others\' claims are dropped.'),
  forwarded_header: z.enum(["x-forwarded-for", "forwarded"])
    .describe('The header that the trusted proxies write. Default: "x-forwarded-for".'),
  request_id: z.union([z.boolean(), z.string()], "expected true, false or a header's name")
    .describe("Sends each request's id to backends and the client: true for X-Request-ID, or another header's name."),
  trace_context: z.boolean().describe("Continues or starts a W3C trace, and passes traceparent on."),
};

export const forwarding = definePart({
  keys: { top: KEYS, site: KEYS },
  server(site): Entries {
    // The top level gives each site's defaults.
    const from = (key: keyof typeof KEYS): Table<Values<typeof KEYS>> => key in site.settings ? site : site.file;
    const { trusted_proxies: proxies, forwarded_header: header, request_id: id, trace_context: isTraced } = {
      ...site.file.settings,
      ...site.settings,
    };
    if (header && !proxies) {
      from("forwarded_header").fail(["forwarded_header"], "no proxy is trusted to write it; add trusted_proxies");
    }
    // A single project's app may read the forwarding headers itself, until it names its proxies.
    const screens = "domains" in site.settings || proxies !== undefined;
    return [
      proxies?.map((range, index) =>
        from("trusted_proxies").at("trusted_proxies", index).line("set_real_ip_from", range)
      ),
      screens && site.at().line("bext_forwarded", header ?? "x-forwarded-for"),
      id !== undefined &&
      from("request_id").at("request_id").line("bext_request_id", typeof id === "string" ? id : onOff(id)),
      isTraced && site.at().line("bext_trace_context", "on"),
    ];
  },
});
