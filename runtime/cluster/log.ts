/**
 * Numbered messages in Redis, of which the oldest are dropped. A log is one hash, so Redis can only lose it whole. It has
 * a new epoch whenever it starts afresh, so a reader can always tell whether it has missed anything, with no clock.
 */
import { z } from "zod";
import { type Link, NOW, Script } from "./link.ts";
import { randomId } from "./standing.ts";

/** What a message costs beyond its text, roughly. */
export const MESSAGE_OVERHEAD = 100;
/** How much goes to or from Redis at once. A single message may be larger. */
export const BATCH = { messages: 500, bytes: 512 * 1024 };
const SENDER_MEMORY_SECONDS = 86_400;

/**
 * Lua that opens the log KEYS[1], with ARGV[1] as the epoch of a new one. A Redis that has restarted, or a replica that
 * has taken over, may lack the latest messages and give their numbers to others, so its log is not kept.
 */
export const OPEN_LOG = `${NOW}
  local log = KEYS[1]
  local info = redis.pcall('INFO', 'server')
  local server = type(info) == 'string' and string.match(info, 'run_id:(%x+)') or ''
  if redis.call('HGET', log, 'server') ~= server then
    redis.call('UNLINK', log)
    redis.call('HSET', log, 'server', server, 'epoch', ARGV[1], 'born', now, 'dropped', 0, 'last', 0, 'bytes', 0)
  end
  local head = redis.call('HMGET', log, 'epoch', 'born', 'dropped', 'last', 'bytes')
  local epoch, born, dropped, last, bytes = head[1], head[2] + 0, head[3] + 0, head[4] + 0, head[5] + 0
  local function field(number) return string.format('%d', number) end
`;

const APPEND = new Script(`${OPEN_LOG}
  local maxBytes, number = tonumber(ARGV[2]), tonumber(ARGV[3])
  local known = KEYS[2] and tonumber(redis.call('GET', KEYS[2])) or -1
  for i = 4, #ARGV do
    if number > known then
      last, bytes, known = last + 1, bytes + #ARGV[i] + ${MESSAGE_OVERHEAD}, number
      redis.call('HSET', log, field(last), ARGV[i])
    end
    number = number + 1
  end
  while bytes > maxBytes and dropped < last - 1 do
    dropped = dropped + 1
    bytes = bytes - redis.call('HSTRLEN', log, field(dropped)) - ${MESSAGE_OVERHEAD}
    redis.call('HDEL', log, field(dropped))
  end
  redis.call('HSET', log, 'dropped', field(dropped), 'last', field(last), 'bytes', field(bytes))
  if KEYS[2] then redis.call('SET', KEYS[2], field(known), 'EX', ${SENDER_MEMORY_SECONDS}) end
  -- Readers also ask by themselves, so a user who may not publish loses only time.
  redis.pcall('PUBLISH', log, '')
`);

const READ = new Script(`${OPEN_LOG}
  local number = tonumber(ARGV[3])
  local isWhole = ARGV[2] == epoch and number >= dropped and number <= last
  if not isWhole then number = dropped end
  local messages, size = {}, 0
  while number < last and #messages < ${BATCH.messages} and size < ${BATCH.bytes} do
    number = number + 1
    messages[#messages + 1] = redis.call('HGET', log, field(number)) or ''
    size = size + #messages[#messages]
  end
  return { isWhole and 1 or 0, tonumber(epoch), number, last, messages }
`);

const READ_RESULT = z.tuple([z.int(), z.int(), z.int(), z.int(), z.array(z.string())]);

/** A reader has dealt with the messages up to `number`. */
export interface Position {
  epoch: number;
  number: number;
}

export const NOWHERE: Position = { epoch: 0, number: 0 };

export interface Reading {
  /** Some messages after the reader's position are gone. These are then the oldest that are left. */
  hasGap: boolean;
  messages: string[];
  /** After these messages. */
  reached: Position;
  end: Position;
}

/** The first few of these, as many as go to Redis at once. */
export function batchOf<T>(all: Iterable<T>, textOf: (item: T) => string): T[] {
  const batch: T[] = [];
  let bytes = 0;
  for (const item of all) {
    batch.push(item);
    bytes += textOf(item).length;
    if (batch.length >= BATCH.messages || bytes >= BATCH.bytes) break;
  }
  return batch;
}

export class SharedLog {
  /** Also the channel on which it says that it has grown. */
  readonly key: string;

  constructor(readonly link: Link, name: string) {
    this.key = link.key(name);
  }

  /** A `sender` that numbers its messages can repeat them after a failure, and none is added twice. */
  async append(messages: readonly string[], sender?: { id: number; firstNumber: number }): Promise<void> {
    const keys = sender ? [this.key, `${this.key}:sender:${sender.id}`] : [this.key];
    await this.link.call(APPEND, keys, [randomId(), this.link.options.logBytes, sender?.firstNumber ?? 0, ...messages]);
  }

  async readAfter(position: Position): Promise<Reading> {
    const result = await this.link.call(READ, [this.key], [randomId(), position.epoch, position.number]);
    const { data } = READ_RESULT.safeParse(result);
    if (!data) throw new Error(`the key ${this.key} is damaged; delete it`);
    const [isWhole, epoch, number, last, messages] = data;
    return { hasGap: isWhole === 0, messages, reached: { epoch, number }, end: { epoch, number: last } };
  }
}
