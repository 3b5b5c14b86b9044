/**
 * Deno runs the listeners of every BroadcastChannel in the call chain of the thread's first one, so `Bext` would take
 * one app for another there. Importing this file gives each channel the chain in which it was listened to.
 */
import { AsyncLocalStorage } from "node:async_hooks";

const chains = new WeakMap<EventTarget, <T>(work: () => T) => T>();
const { addEventListener, dispatchEvent } = EventTarget.prototype;

Object.assign(BroadcastChannel.prototype, {
  addEventListener(this: EventTarget, ...args: Parameters<EventTarget["addEventListener"]>): void {
    chains.set(this, AsyncLocalStorage.snapshot());
    addEventListener.apply(this, args);
  },
  dispatchEvent(this: EventTarget, event: Event): boolean {
    const dispatch = (): boolean => dispatchEvent.call(this, event);
    return chains.get(this)?.(dispatch) ?? dispatch();
  },
});
