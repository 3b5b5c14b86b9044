import { z } from "zod";
import { definePart } from "../part.ts";
import { pathValue } from "../values.ts";

export const oidcStore = definePart({
  keys: {
    top: {
      oidc: z.strictObject({
        store: pathValue.describe("Where the sealing key and the record of sessions are kept. Default: .bext/sign-in."),
      }).describe("What all OIDC policies share."),
    },
  },
  http(file) {
    const { oidc } = file.settings;
    return [oidc && file.at("oidc", "store").line("bext_oidc_dir", file.path(oidc.store))];
  },
});
