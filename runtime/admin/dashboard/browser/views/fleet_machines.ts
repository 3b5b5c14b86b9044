/** The fleet's machines, and their keys. */
import type { Key } from "../../../hub/machines.ts";
import type { Overview } from "../../../hub/overview.ts";
import { type Child, h, submitting, type Tag, withValue } from "../dom.ts";
import { count, date, dateAndTime, duration, NONE } from "../format.ts";
import { type Column, table } from "../table.ts";
import { Action, type Context } from "../view.ts";
import { card, code, field, muted, outcome, textInput, twoLines } from "../widgets.ts";

export type FleetMachine = Overview["machines"][number];

interface IssuedKey {
  id: string;
  key: string;
  machine: { name: string };
}

export function rowButton(verb: string, subject: string, onclick: () => void): Tag {
  return h("button.button", { "aria-label": `${verb} ${subject}`, onclick }, verb);
}

export function lastSynced({ isHub }: FleetMachine, syncedAt: string | null, now: string): Child {
  if (isHub) return "Live";
  if (!syncedAt) return "Never";
  const age = Date.parse(now) - Date.parse(syncedAt);
  return h("time", { datetime: syncedAt, title: dateAndTime(syncedAt) }, `${duration(age)} ago`);
}

function issuedNote({ key, machine }: IssuedKey): Tag {
  const hub = new URL(".", location.href).href.replace(/\/$/, "");
  return h(
    "div.issued",
    {},
    h("p", {}, `This key is shown only now. On ${machine.name}, run `, code(`bext login ${hub}`), " and paste it."),
    h("code.key", {}, key),
  );
}

/** Gives the function that draws the card. */
export function machinesCard({ api, redraw, refresh }: Context): (fleet: Overview, mayChange: boolean) => Tag {
  const action = new Action(redraw);
  let name = "";
  let issued: IssuedKey | undefined;

  function change(method: string, path: string, body: object | undefined, done: string): void {
    action.run("Saving…", async () => {
      await api.send(method, `fleet/${path}`, body);
      refresh();
      return done;
    });
  }

  async function issue(): Promise<string> {
    issued = await api.send<IssuedKey>("POST", "fleet/keys", { machine: name.trim() });
    name = "";
    refresh();
    return `Issued a key for ${issued.machine.name}.`;
  }

  function revoke({ id }: Key, machine: FleetMachine): void {
    if (!confirm(`Revoke this key? ${machine.name} can no longer sync with it.`)) return;
    if (issued?.id === id) issued = undefined;
    change("DELETE", `keys/${id}`, undefined, `The key ${id} is revoked.`);
  }

  function rename(machine: FleetMachine): void {
    const name = prompt(`A new name for ${machine.name}:`, machine.name)?.trim();
    if (name) change("PATCH", `machines/${machine.id}`, { name }, `${machine.name} is now ${name}.`);
  }

  function remove({ id, name }: FleetMachine): void {
    if (!confirm(`Remove ${name} from the hub, with its keys, its sites and their assigned clients?`)) return;
    change("DELETE", `machines/${id}`, undefined, `${name} is removed.`);
  }

  function keyLine(key: Key, machine: FleetMachine, mayChange: boolean): Tag {
    const use = key.syncedAt ? `Last synced ${date(key.syncedAt)}` : `Issued ${date(key.issuedAt)}`;
    const button = mayChange && rowButton("Revoke", `the key ${key.id} of ${machine.name}`, () => revoke(key, machine));
    return h("div.key-line", { key: key.id }, twoLines(code(key.id), use), button);
  }

  function actionsCell(machine: FleetMachine): Tag {
    const removal = !machine.isHub && rowButton("Remove", machine.name, () => remove(machine));
    return h("div.row-buttons", {}, removal, rowButton("Rename", machine.name, () => rename(machine)));
  }

  function form(): Tag {
    const oninput = withValue((value) => name = value);
    return h(
      "form.form.single",
      { onsubmit: submitting(() => action.run("Issuing…", issue)) },
      field("Machine, new or known", textInput({ required: true, placeholder: "web-1", value: name, oninput })),
      h("button.button.primary", { "aria-disabled": action.isBusy }, "Issue a key"),
    );
  }

  return (fleet, mayChange) => {
    const sites = Map.groupBy(fleet.sites, ({ machine }) => machine);
    const keys = Map.groupBy(fleet.keys, ({ machine }) => machine);
    const columns: Column<FleetMachine>[] = [
      { title: "Machine", cell: ({ name, isHub }) => twoLines(h("strong", {}, name), isHub && "This server") },
      { title: "Sites", cell: ({ id }) => count(sites.get(id)?.length ?? 0) },
      { title: "Last synced", cell: (machine) => lastSynced(machine, machine.syncedAt, fleet.time) },
      { title: "Keys", cell: (each) => keys.get(each.id)?.map((key) => keyLine(key, each, mayChange)) ?? muted(NONE) },
    ];
    if (mayChange) columns.push({ title: "Actions", kind: "action", cell: actionsCell });
    const list = table(fleet.machines, { label: "Machines", columns, keyOf: ({ id }) => id });
    return card("Machines", null, mayChange && form(), issued && issuedNote(issued), list, outcome(action.verdict));
  };
}
