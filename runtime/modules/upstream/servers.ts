/** Reads where a group's members come from: `server` and `bext_discover`. */
import { decodeUtf8 } from "../../common/bytes.ts";
import { parseRedisUrl, REDIS_URL_FORM } from "../../common/redis.ts";
import { InvalidValue } from "../../config/tree.ts";
import { count, duration, hostAndPort, invalid, period, text, within } from "../../config/values.ts";
import type { Place } from "../../pipeline/module.ts";
import { type UpstreamAddress, upstreamAddress } from "../../upstream/address.ts";
import type { Source } from "../../upstream/discovery/discovery.ts";
import { DnsSource } from "../../upstream/discovery/dns.ts";
import { DEFAULT_KEY, redisSet } from "../../upstream/discovery/redis_set.ts";
import { DEFAULT_SETTINGS, type MemberOptions, type MemberSettings } from "../../upstream/member.ts";
import { resolver } from "../resolver.ts";
import { type Options, present, readOptions } from "./options.ts";

const HTTP_PORT = 80;
const MAX_NAME_LENGTH = 260;

const MEMBER_OPTIONS = {
  "weight=": within(1, 1_000_000),
  "max_fails=": count,
  "fail_timeout=": duration,
  "max_conns=": count,
  backup: present,
  down: present,
  drain: present,
};
const DNS_OPTIONS = { ...MEMBER_OPTIONS, "service=": serviceName, "interval=": period };

function short(name: string): string {
  return name !== "" && name.length <= MAX_NAME_LENGTH ? name : invalid(name, `1 to ${MAX_NAME_LENGTH} characters`);
}

function serviceName(name: string): string {
  return /^[\w.-]{1,63}$/.test(name) ? name : invalid(name, 'a service such as "http" or "_http._tcp"');
}

export function memberAddress(written: string): UpstreamAddress {
  return upstreamAddress(short(written), HTTP_PORT);
}

function settingsOf(options: Options<typeof MEMBER_OPTIONS>): MemberSettings {
  return {
    weight: options.weight ?? DEFAULT_SETTINGS.weight,
    maxFails: options.max_fails ?? DEFAULT_SETTINGS.maxFails,
    failTimeout: options.fail_timeout ?? DEFAULT_SETTINGS.failTimeout,
    maxConnections: options.max_conns ?? DEFAULT_SETTINGS.maxConnections,
    isBackup: options.backup ?? false,
    isDown: options.down ?? false,
    isDraining: options.drain ?? false,
  };
}

function dnsSource(written: string, options: Options<typeof DNS_OPTIONS>, { scope }: Place): Source {
  const host = memberAddress(written);
  const { service, interval } = options;
  if ("path" in host || !host.isNamed) invalid(written, "a host name to look up");
  if (service !== undefined && hostAndPort(written).port) invalid(written, "no port, since the service gives it");
  if (service !== undefined && !scope.find("resolver") && !scope.parent?.find("resolver")) {
    throw new InvalidValue('"service=" needs a name server; add a "resolver" to the upstream or to http');
  }
  const resolving = () => scope.settings(resolver);
  return new DnsSource({ host, service, interval, resolving, settings: settingsOf(options) });
}

export function readServer([written, ...words]: string[], place: Place): MemberOptions | Source {
  const options = readOptions(words, { ...MEMBER_OPTIONS, resolve: present, "service=": serviceName });
  const address = memberAddress(written);
  if (options.service !== undefined && !options.resolve) throw new InvalidValue('"service=" needs "resolve"; add it');
  const isLookedUp = options.resolve && (options.service !== undefined || ("isNamed" in address && address.isNamed));
  return isLookedUp ? dnsSource(written, options, place) : { ...settingsOf(options), address, label: written };
}

function redisSource(url: string, words: string[], { load }: Place): Source {
  const server = parseRedisUrl(decodeUtf8(url));
  if (!server) throw new InvalidValue(`the Redis URL is invalid; write it as ${REDIS_URL_FORM}`);
  const own = { "key=": short, "interval=": period, "timeout=": period, "grace=": duration, "password_file=": text };
  const options = readOptions(words, { ...own, ...MEMBER_OPTIONS });
  if (options.password_file !== undefined) {
    server.password = new TextDecoder().decode(load.host.readFile(load.filePath(options.password_file))).trim();
    if (!/^[^\0\n\ufffd]+$/.test(server.password)) {
      throw new InvalidValue(`"${options.password_file}" must hold the password alone, on one line, in UTF-8`);
    }
  }
  const { key = DEFAULT_KEY, interval = 2000, timeout = 5000, grace: graceMs = 10_000 } = options;
  return redisSet({ server, key, interval, timeout, graceMs, settings: settingsOf(options) });
}

export function readDiscover([kind, where, ...words]: string[], place: Place): Source {
  if (kind === "redis") return redisSource(where, words, place);
  if (kind === "dns") return dnsSource(where, readOptions(words, DNS_OPTIONS), place);
  throw new InvalidValue('"bext_discover" must be followed by "dns" or "redis"');
}
