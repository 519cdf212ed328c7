/** The slow calls that only a router makes. slow-calls.ts says what a slow call is. */
import { addAddress, forwardingOf, moveAddressLast, removeAddress } from "./addresses.js";

export const ROUTER_CALLS = { addAddress, forwardingOf, moveAddressLast, removeAddress };
