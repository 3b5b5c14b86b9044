/** One question to one name server. Deno's own client refuses names with "_", which Docker's have. */
import { Buffer } from "node:buffer";
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { connect } from "node:net";
import { decode, encode, RECURSION_DESIRED } from "dns-packet";
import type { TcpAddress } from "./address.ts";

const MAX_ALIASES = 8;
const NO_SUCH_NAME = 3;

export type AddressType = "A" | "AAAA";

export type RecordType = AddressType | "SRV";

interface ServiceFields {
  port: number;
  priority: number;
  weight: number;
}

export interface AddressRecord {
  /** In an SRV record, a host name. */
  address: string;
  /** In seconds. */
  ttl: number;
  service?: ServiceFields;
}

/** What is used of a decoded message. The library has no types of its own. */
interface Packet {
  id: number;
  type: "query" | "response";
  flags: number;
  flag_tc: boolean;
  questions: { name: string; type: string }[];
  answers: { type: string; ttl: number; data: unknown }[];
}

export class NoAnswer extends Error {}

/** Sends `message`, hands each message that comes back to `onMessage`, and returns the way to hang up. */
type Transport = (
  server: TcpAddress,
  message: Buffer,
  onMessage: (message: Buffer) => void,
  onError: (error: Error) => void,
) => () => void;

const overUdp: Transport = ({ hostname, port }, message, onMessage, onError) => {
  // A socket of its own gives each question a port that a forger has to guess.
  const socket = createSocket(hostname.includes(":") ? "udp6" : "udp4");
  socket.on("error", onError).on("message", (answer, from) => from.port === port && onMessage(answer));
  socket.connect(port, hostname, (error?: Error) => error ? onError(error) : socket.send(message));
  return () => socket.close();
};

const overTcp: Transport = ({ hostname, port }, message, onMessage, onError) => {
  let input = Buffer.alloc(0);
  const socket = connect(port, hostname).on("error", onError).on("data", (piece: Buffer) => {
    input = Buffer.concat([input, piece]);
    if (input.length < 2 || input.length < 2 + input.readUInt16BE()) return;
    socket.destroy();
    onMessage(input.subarray(2));
  });
  socket.write(Buffer.concat([Buffer.of(message.length >> 8, message.length & 0xff), message]));
  return () => socket.destroy();
};

function decodeOrNothing(message: Buffer): Packet | undefined {
  try {
    return decode(message);
  } catch {
    return undefined;
  }
}

async function exchange(
  transport: Transport,
  server: TcpAddress,
  name: string,
  type: RecordType,
  timeout: number,
): Promise<Packet> {
  const id = randomInt(0x10000);
  const question = encode({ type: "query", id, flags: RECURSION_DESIRED, questions: [{ type, name }] });
  const { promise, resolve, reject } = Promise.withResolvers<Packet>();
  const hangUp = transport(server, question, (message) => {
    const answer = decodeOrNothing(message);
    const asked = answer?.questions[0];
    const isOurs = answer?.id === id && asked?.type === type && asked.name.toLowerCase() === name;
    if (isOurs && answer.type === "response") resolve(answer);
  }, reject);
  const timer = setTimeout(() => reject(new NoAnswer("110: Operation timed out")), timeout);
  try {
    return await promise;
  } finally {
    clearTimeout(timer);
    hangUp();
  }
}

function addressesIn({ answers }: Packet, type: RecordType): AddressRecord[] {
  const ttl = Math.min(...answers.map((record) => record.ttl));
  return answers.filter((record) => record.type === type).map(({ data }) => {
    if (type !== "SRV") return { address: String(data), ttl };
    const { target, ...service } = data as ServiceFields & { target: string };
    return { address: target, ttl, service };
  });
}

/** `name` is in lower case, without a final dot. Empty if it has no such address. Rejects if the server fails. */
export async function query(
  server: TcpAddress,
  name: string,
  type: RecordType,
  timeout: number,
): Promise<AddressRecord[]> {
  for (let aliases = 0; aliases <= MAX_ALIASES; aliases++) {
    let answer = await exchange(overUdp, server, name, type, timeout);
    if (answer.flag_tc) answer = await exchange(overTcp, server, name, type, timeout);
    const code = answer.flags & 0xf;
    if (code === NO_SUCH_NAME) return [];
    if (code !== 0) throw new Error(`${code}: Server failure`);
    const records = addressesIn(answer, type);
    const alias = answer.answers.findLast((record) => record.type === "CNAME");
    if (records.length > 0 || !alias) return records;
    name = String(alias.data).toLowerCase();
  }
  throw new Error("too many aliases");
}
