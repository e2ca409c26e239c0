// The JSON that the gateway sends, as far as the page reads it. The page never loads this file.

/**
 * @typedef {'ok' | 'waiting' | 'warning' | 'fault'} Level
 * @typedef {{part: string, level: Level, code: string, text: string, mend?: string}} State
 * @typedef {{prefix: string, state: string, nat: boolean}} Prefix
 * @typedef {{driver: string, interface: string, mode: string, address: string, proxy: string, prefixes: Prefix[] | null}} Uplink
 * @typedef {{rsrp_dbm?: number | null, rsrq_db?: number | null, sinr_db?: number | null}} Signal
 * @typedef {Signal & {age_s: number}} Sample
 * @typedef {Signal & {model: string, imei: string, operator: string, plmn: string, roaming: boolean, technology: string,
 *   area: string, cell: string, position?: {latitude: number, longitude: number}}} Modem
 * @typedef {{name: string, address: string, registered: boolean, identities: string[],
 *   qos: {marked: boolean, code: string, text: string}, unsupported?: {code: string, text: string, mend: string}}} Client
 * @typedef {{client: string, user: string, peer: string, alert: boolean, delivery: string}} Emergency
 * @typedef {{address: string, mac: string, identity: string, code: string, count: number}} Refusal
 * @typedef {{packets_up: number, packets_down: number}} Packets
 * @typedef {{call_id: string, client: string, direction: string, state: string, peer: string, emergency: boolean,
 *   floor?: string, talker?: string, streams: (Packets & {media: string})[] | null}} Call
 * @typedef {Packets & {call_id: string, peer: string, direction: string, state: string, priority: string, broadcast: boolean,
 *   heard: boolean, floor: string, talker: string, queue_position: number, type: string, full_duplex: boolean,
 *   caller_alias: string, called_alias: string, forwardings?: Forward[], transferred?: boolean}} OwnCall
 * @typedef {{number: number, reason: string, by: string, by_alias?: string, to: string, to_alias?: string}} Forward
 * @typedef {{user: string, urgency: string, state?: string}} CallBack
 * @typedef {{id: string, chat: boolean, affiliation: string, priority: string}} Group
 * @typedef {{selected: string, pressed: boolean, emergency: boolean, alert: string, groups: Group[], calls: OwnCall[] | null,
 *   alerts: {user: string, group: string, organisation: string}[] | null, notices: {time: string, text: string}[] | null,
 *   call_backs: CallBack[] | null, call_backs_asked: CallBack[] | null, aliases: {id: string, state: string}[] | null, calling_as: string,
 *   location: {source: string, triggers: number, reported?: string}, regroups: {id: string, groups: string[] | null}[] | null,
 *   emergency_delivery?: string, remote_call?: {by: string, peer: string}, rejoinable?: string, pre_established?: string, pre_established_fault?: string}} PTT
 * @typedef {{version: string, in_service: boolean, health: State[], uplink: Uplink, modem?: Modem, identity: {mcptt_id: string},
 *   signin?: {issuer: string, signed_in: boolean}, emergencies?: Emergency[] | null,
 *   ptt?: PTT, board?: {celsius?: number}, clients: Client[] | null, refused: Refusal[] | null, calls: Call[] | null}} Report
 *
 * @typedef {{in_service: boolean, password_set: boolean, logged_in: boolean, csrf: string}} Session
 * @typedef {{time: string, level: string, text: string, fields: Record<string, string> | null}} LogEvent
 * @typedef {{call_id: string, title: string, time: string}} Trace
 * @typedef {{time: string, from: string, to: string, kind: string, label: string, detail: string}} Step
 * @typedef {string | number | boolean | string[] | null} Value
 * @typedef {{values: Record<string, Value>, secrets: Record<string, boolean>, confirm_within: number}} Settings
 * @typedef {{name: string, version: string, booted: boolean, next: boolean, good: boolean}} Slot
 * @typedef {{available: boolean, state: string, percent: number, text: string, slots: Slot[]}} Update
 * @typedef {{key: string, text: string}} Problem
 * @typedef {{confirm_within: number, restart: boolean, warnings: string[] | null}} Outcome
 */

export {};
