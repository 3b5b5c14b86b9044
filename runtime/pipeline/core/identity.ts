import { oneOf } from "../../config/values.ts";
import { perSettings } from "../load.ts";
import { ANY_BLOCK, defineModule, one, type Settings } from "../module.ts";

/** The release whose behaviour bext is tested against. */
export const NGINX_VERSION = "1.22.1";

export interface Identity {
  /** Also signs the built-in error pages. */
  serverHeader: string;
}

/** What the server calls itself. Applications look for "nginx": WordPress offers pretty permalinks only then. */
export const identity = defineModule({
  name: "identity",
  directives: {
    server_tokens: { contexts: ANY_BLOCK, args: one(oneOf("on", "off", "build")), default: "on" },
    bext_identity: { contexts: ANY_BLOCK, args: one(oneOf("nginx", "bext")), default: "nginx" },
  },
  variables: { nginx_version: () => NGINX_VERSION },
});

export const identityOf = perSettings((settings: Settings<typeof identity.directives>): Identity => {
  const showsVersion = settings.bext_identity === "nginx" && settings.server_tokens !== "off";
  return { serverHeader: showsVersion ? `nginx/${NGINX_VERSION}` : settings.bext_identity };
});
