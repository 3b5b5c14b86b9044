/** What the sites take over from the http block of an included nginx.conf. */
import type { ProjectSettings } from "../project_schema.ts";
import { describeProblem, type Directive } from "../tree.ts";
import type { Entries } from "../tree_builder.ts";
import type { File, Shape } from "./part.ts";

/** Whatever is not listed may let more clients in, or share more answers, than the site says. */
const INHERITED = [
  // Access rules and limits, without the shield's exceptions
  "satisfy allow deny auth_* limit_* disable_symlinks ssl_*",
  "bext_auth* bext_api_* bext_require_certificate bext_certificate_names bext_jwt bext_oidc bext_limit_req bext_plugin*",
  "bext_shield bext_shield_deny_agents bext_shield_probes bext_shield_logins",
  // How the machine is run
  "access_log error_log log_not_found open_log_file_cache bext_log_format bext_metrics bext_acme_*",
  "http2* underscores_in_headers resolver server_tokens *_timeout *_buffer_size *_buffers *_temp_path",
].flatMap((names) => names.split(" "));

/** Behind a balancer whose word is not taken, a rule on addresses would judge the balancer. */
function checkProxies(file: File<Shape>, http: readonly Directive[]): void {
  const proxies = http.find(({ name }) => name === "set_real_ip_from");
  const { sites = [] } = file.settings as ProjectSettings;
  const index = sites.findIndex((site) => !("trusted_proxies" in site));
  if (!proxies || index < 0 || "trusted_proxies" in file.settings) return;
  const cause = describeProblem(proxies, "set_real_ip_from does not hold for this site");
  const mend = `add trusted_proxies = ["${proxies.args[0]}"], or [] if clients reach it directly`;
  file.fail(["sites", index], `${cause}; ${mend}`);
}

/** For each site's server. */
export function inheritance(file: File<Shape>, http: readonly Directive[]): Entries {
  checkProxies(file, http);
  const asking = http.find(({ name, args }) => name === "auth_request" && args[0] !== "off");
  if (asking && "sites" in file.settings) {
    const cause = `each site's own "${asking.args[0]}" decides who enters it, and a front controller may answer 200`;
    file.warn(file.at("include"), `${describeProblem(asking, cause)}; move auth_request into its servers`);
  }
  return [file.at().line("bext_inherit_only", ...INHERITED)];
}
