/** Sends log lines to a syslog server, as RFC 3164 datagrams over UDP or a Unix socket. */
import { hostname } from "node:os";
import { encodeUtf8, lowerAscii } from "../../common/bytes.ts";
import { systemCause } from "../../common/errors.ts";
import { MAX_UNIX_PATH, RawSocket, resolveSync, type SocketAddress, unixAddress } from "../../common/libc.ts";
import { InvalidValue } from "../../config/tree.ts";
import { hostAndPort, invalid, oneOf, splitOption } from "../../config/values.ts";
import { isUnix } from "../../http/binding.ts";
import { syslogTime } from "../../http/date.ts";
import { UNIX_ADDRESS } from "../../http/request.ts";
import type { Load } from "../load.ts";

/** Both lists are in the order of the protocol's numbers. */
export const SEVERITIES = ["emerg", "alert", "crit", "error", "warn", "notice", "info", "debug"] as const;
const FACILITIES = [
  ..."kern user mail daemon auth intern lpr news uucp clock authpriv ftp ntp audit alert cron".split(" "),
  ...Array.from({ length: 8 }, (_, index) => `local${index}`),
];
const PREFIX = "syslog:";
const DEFAULT_PORT = 514;
const MAX_DATAGRAM = 60_000;
const COMPLAINT_INTERVAL_MS = 60_000;

type Severity = typeof SEVERITIES[number];
/** Takes one line, with its line end. */
export type Syslog = (line: string, severity?: Severity) => void;

/** By address. They are kept across reloads, which would otherwise each leave a socket open. */
const senders = new Map<string, (datagram: string) => void>();

/** Never waits: what a busy or absent server does not take is lost, and standard error says so. */
function createSender(server: string, address: SocketAddress, load: Load): (datagram: string) => void {
  const complain = load.host.openLog("/dev/stderr");
  let socket: RawSocket | undefined;
  let complainedAt = -Infinity;
  return (datagram) => {
    try {
      (socket ??= new RawSocket(address, "datagram")).send(datagram.slice(0, MAX_DATAGRAM));
    } catch (error) {
      if (Date.now() - complainedAt < COMPLAINT_INTERVAL_MS) return;
      complainedAt = Date.now();
      complain(`bext: lines for the syslog server ${server} are being lost (${encodeUtf8(systemCause(error))})\n`);
    }
  };
}

function addressOf(server: string, load: Load): SocketAddress {
  if (isUnix(server)) {
    const path = load.absolute(server.slice(UNIX_ADDRESS.length));
    return path.length <= MAX_UNIX_PATH ? unixAddress(path) : invalid(server, `a path of up to ${MAX_UNIX_PATH} bytes`);
  }
  const { host, port = DEFAULT_PORT } = hostAndPort(server);
  const [address] = resolveSync(host, port);
  if (!address) throw new InvalidValue(`the syslog server "${host}" was not found; check its name`);
  return address;
}

/** A thousand sites with one server look it up once. */
function knownServers(): Map<string, SocketAddress> {
  return new Map();
}

function senderTo(server: string, load: Load): (datagram: string) => void {
  const known = load.shared(knownServers);
  const address = known.get(server) ?? addressOf(server, load);
  known.set(server, address);
  if (load.host.isDryRun) return () => {};
  const key = address.bytes.join();
  const send = senders.get(key) ?? createSender(server, address, load);
  senders.set(key, send);
  return send;
}

export function isSyslog(target: string): boolean {
  return target.startsWith(PREFIX);
}

/** `target` is such as `syslog:server=unix:/dev/log,facility=local7,tag=nginx,severity=info,nohostname`. */
export function openSyslog(target: string, load: Load): Syslog {
  let [server, facility, tag, machine] = ["", "local7", "nginx", `${lowerAscii(encodeUtf8(hostname()))} `];
  let usualSeverity: Severity = "info";
  for (const option of target.slice(PREFIX.length).split(",")) {
    const [name, value] = splitOption(option);
    if (name === "server") server = value;
    else if (name === "facility") facility = oneOf(...FACILITIES)(value);
    else if (name === "severity") usualSeverity = oneOf(...SEVERITIES)(value);
    else if (name === "tag") tag = /^\w{1,32}$/.test(value) ? value : invalid(value, 'up to 32 letters, digits or "_"');
    else if (option === "nohostname") machine = "";
    else invalid(option, '"server=", "facility=", "severity=", "tag=" or "nohostname"');
  }
  if (server === "") throw new InvalidValue("no syslog server is named; add server=ADDRESS");
  const send = senderTo(server, load);
  const facilityCode = FACILITIES.indexOf(facility) * SEVERITIES.length;
  return (line, severity = usualSeverity) => {
    const priority = facilityCode + SEVERITIES.indexOf(severity);
    send(`<${priority}>${syslogTime(Date.now())} ${machine}${tag}: ${line.slice(0, -1)}`);
  };
}
