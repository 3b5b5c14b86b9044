import { UserError } from "../common/errors.ts";
import { checkedKey, type HubOptions, hubUrlOf, routeTo } from "../migrate/fleet/access.ts";
import { fetchState } from "../migrate/fleet/hub_client.ts";
import { changeLogins, loginsPath, readLogins } from "../migrate/fleet/logins.ts";
import { readKey } from "./login_prompt.ts";
import { printResult } from "./migrate/options.ts";
import { printable } from "../common/table.ts";

export interface LoginFlags extends HubOptions {
  json?: boolean;
}

const NOTES = {
  machine: "",
  admin: "\nThis is an admin token, which can also change the hub's own server. A machine's key cannot.",
  read_only: "\nThis token may only read, so diff will work and sync-cloud will not.",
};

export async function logIn(given: string, flags: LoginFlags): Promise<void> {
  const url = hubUrlOf(given);
  const earlier = readLogins()?.logins.find((login) => login.url === url);
  const route = routeTo(url, flags, earlier);
  const login = { ...route, key: checkedKey(flags.cloudApiKey ?? await readKey(`Key for ${url}: `)) };
  const { access, machine } = await fetchState(login);
  // The id outlasts a change of name at the hub.
  const stored = machine ? { ...login, machineId: machine.id, machine: undefined } : login;
  await changeLogins((logins) => [...logins.filter((each) => each.url !== url), stored]);
  const [name, file] = [machine?.name ?? flags.machine ?? null, loginsPath()];
  const text = `Logged in to ${url}${name ? ` as ${printable(name)}` : ""}. The key is in ${file}.${NOTES[access]}`;
  printResult(flags, { version: 1, hub: url, machine: name, access, file }, () => text);
}

export async function logOut(given: string | undefined, flags: LoginFlags): Promise<void> {
  const wanted = given === undefined ? undefined : hubUrlOf(given);
  const hubs = readLogins()?.logins.map(({ url }) => url).filter((url) => url === (wanted ?? url)) ?? [];
  if (wanted && hubs.length === 0) throw new UserError(`you are not logged in to ${wanted}`);
  if (hubs.length > 0) await changeLogins((logins) => logins.filter(({ url }) => !hubs.includes(url)));
  const text = `Logged out of ${hubs.join(" and ")}. A key stays valid until it is revoked at the hub.`;
  printResult(flags, { version: 1, hubs }, () => hubs.length > 0 ? text : "You were not logged in.");
}
