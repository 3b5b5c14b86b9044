import { servers } from "../../pipeline/core/servers.ts";
import type { Load } from "../../pipeline/load.ts";
import { defineModule, type Module } from "../../pipeline/module.ts";
import { DIRECTIVES } from "./directives.ts";
import { AdminListener } from "./listener.ts";

function createListener(load: Load): AdminListener | undefined {
  const { http } = load.main.settings(servers);
  if (!http) return undefined;
  const settings = http.settings(admin);
  if (settings.bext_admin) return new AdminListener(settings.bext_admin, http, settings);
  const stray = !http.find("bext_admin") && http.directive.block?.find(({ name }) => name.startsWith("bext_admin_"));
  if (stray) load.warn(stray, `"${stray.name}" has no effect without "bext_admin", which opens the listener`);
}

/** Undefined if the configuration has none. Call it only once the whole configuration is read. */
export function adminListenerOf(load: Load): AdminListener | undefined {
  return load.shared(createListener);
}

/** The admin listener: health, metrics and the admin API. Its routes are in `admin/`. */
export const admin: Module<typeof DIRECTIVES> = defineModule({
  name: "admin",
  directives: DIRECTIVES,
  adminServer: (load) => adminListenerOf(load)?.server,
  content(_, scope) {
    const listener = adminListenerOf(scope.load);
    return listener?.server === scope && ((exchange) => listener.serve(exchange));
  },
});
