-- A Wireshark dissector for Disco's datagrams. docs/wire.md describes the layout.
--
--     tshark -X lua_script:contrib/disco.lua -r link.pcap
--
-- Or copy it to Wireshark's personal Lua plugins folder. It reads wire versions 1 to 3, but --key-file only from
-- version 3 on. Of a secure network it shows all but what is encrypted.

local disco = Proto("flatdisco", "Disco flat-name routing")

local NEWEST_VERSION = 3
local LINK, IP, GREETING, BUNDLE, PROBE, ANSWER, PIECE = 0, 1, 4, 5, 7, 8, 9
local SECURE, CHALLENGE, CALL, SIZE_PROBE, SIZE_ANSWER, BEACON, REVOCATION = 12, 13, 14, 15, 16, 17, 19
local CARRIER, UDP_PROBE, UDP_ANSWER, KNOCK, DIRECT = 20, 21, 22, 23, 24
local kinds = {
    [0] = "link", "IPv6", "resolution", "overlay", "greeting", "bundle", "roll call", "probe", "answer", "piece",
    "fetch", "record", "secure link", "challenge", "call", "size probe", "size answer", "beacon", "gossip",
    "revocation", "IPv6 of a plugin", "UDP probe", "UDP answer", "knock", "IPv6 on a direct path",
}
local stages = {
    [0] = "unresolved", "direct", "resolver", "database", "landmark", "explicit", "reversed", "waypoints", "handed",
    "fetched", "search", "detour",
}
local envelopes = { "opening", "answer", "sealed", "ends sealed" }
local OPENING, SEALED, TAG, SHORTEST_ENVELOPE = 1, 3, 16, 25
local WAYPOINTS, IPV6 = 7, 6

local fields = {
    version = ProtoField.uint8("flatdisco.version", "Version"),
    kind = ProtoField.uint8("flatdisco.kind", "Kind", base.DEC, kinds),
    greet = ProtoField.bool("flatdisco.greet", "Asks for a greeting", 8, nil, 0x01),
    cached = ProtoField.bool("flatdisco.cached", "Source used its cache", 8, nil, 0x02),
    traced = ProtoField.bool("flatdisco.traced", "Has a trail", 8, nil, 0x04),
    waits = ProtoField.uint8("flatdisco.waits", "Waits", base.DEC, nil, 0x30),
    detours = ProtoField.uint8("flatdisco.detours", "Dead ends", base.DEC, nil, 0xc0),
    stage = ProtoField.uint8("flatdisco.stage", "Stage", base.DEC, stages),
    hop_limit = ProtoField.uint16("flatdisco.hop_limit", "Hop limit"),
    source = ProtoField.bytes("flatdisco.source", "Source id"),
    destination = ProtoField.bytes("flatdisco.destination", "Destination id"),
    via = ProtoField.bytes("flatdisco.via", "Heading for"),
    cursor = ProtoField.uint16("flatdisco.cursor", "Route cursor"),
    route = ProtoField.string("flatdisco.route", "Explicit route, as ports"),
    cost = ProtoField.uint64("flatdisco.trail.cost", "Cost so far, in microseconds"),
    hops = ProtoField.uint16("flatdisco.trail.hops", "Hops so far"),
    arrivals = ProtoField.string("flatdisco.trail.arrivals", "Ports of arrival"),
    turn = ProtoField.string("flatdisco.trail.turn", "Change of stage"),
    stop = ProtoField.bytes("flatdisco.trail.stop", "Node passed, and the cost to it"),
    waypoint = ProtoField.bytes("flatdisco.waypoint", "Node ahead, and the cost from it"),
    serial = ProtoField.uint32("flatdisco.stamp.serial", "Serial number on this link", base.DEC, nil, 0xfffffff8),
    copy = ProtoField.bool("flatdisco.stamp.copy", "A further copy", 32, nil, 0x4),
    wanted = ProtoField.uint32("flatdisco.stamp.wanted", "Further copies wanted", base.DEC, nil, 0x3),
    long_serial = ProtoField.uint32("flatdisco.stamp.serial", "Serial number on this link"),
    heard = ProtoField.uint16("flatdisco.stamp.heard", "Datagrams heard on this link", base.DEC, nil, 0xfff0),
    short_copy = ProtoField.bool("flatdisco.stamp.copy", "A further copy", 16, nil, 0x4),
    short_wanted = ProtoField.uint16("flatdisco.stamp.wanted", "Further copies wanted", base.DEC, nil, 0x3),
    latency = ProtoField.uint64("flatdisco.probe.latency", "Measured latency, in microseconds"),
    loss = ProtoField.uint8("flatdisco.probe.loss", "Recent loss, in percent"),
    penalty = ProtoField.uint8("flatdisco.probe.penalty", "Loss that counts in the cost, in percent"),
    size = ProtoField.uint16("flatdisco.size", "Size being tried"),
    network = ProtoField.bytes("flatdisco.network", "The network's mark"),
    number = ProtoField.bytes("flatdisco.number", "Number of the probe, or of the datagram in pieces"),
    index = ProtoField.uint8("flatdisco.piece.index", "Place of this piece"),
    count = ProtoField.uint8("flatdisco.piece.count", "Pieces in all"),
    envelope = ProtoField.uint8("flatdisco.envelope", "Envelope", base.DEC, envelopes),
    prekey = ProtoField.bytes("flatdisco.envelope.prekey", "Start of the prekey"),
    session = ProtoField.bytes("flatdisco.envelope.session", "The receiver's index of the session"),
    counter = ProtoField.uint32("flatdisco.envelope.counter", "Counter"),
    noise = ProtoField.bytes("flatdisco.envelope.noise", "Noise message"),
    encrypted = ProtoField.bytes("flatdisco.envelope.encrypted", "Encrypted"),
    tag = ProtoField.bytes("flatdisco.envelope.tag", "Tag"),
    cookie = ProtoField.bytes("flatdisco.cookie", "Cookie"),
    listener = ProtoField.bytes("flatdisco.listener", "The listener's mark"),
    checkpoint = ProtoField.bytes("flatdisco.checkpoint", "Checkpoint, for finding loops"),
    plugin_header = ProtoField.bytes("flatdisco.plugin_header", "The plugin's header, after its length"),
    message = ProtoField.bytes("flatdisco.message", "Control message"),
}
disco.fields = fields

-- Labels are 4-bit groups: three bits of a port, and a top bit that says that another group follows.
local function ports(buffer, offset, length)
    local list, port = {}, 0
    for i = 0, 2 * length - 1 do
        local group = buffer(offset + math.floor(i / 2), 1):bitfield(4 * (i % 2), 4)
        port = port * 8 + group % 8
        if group < 8 then
            list[#list + 1], port = port, 0
        end
    end
    return table.concat(list, " ")
end

local function is_datagram(buffer)
    if buffer:len() < 2 then
        return false
    end
    local version = buffer(0, 1):uint()
    return version >= 1 and version <= NEWEST_VERSION and kinds[buffer(1, 1):uint()] ~= nil
end

local function carries_packet(kind)
    return kind == IP or kind == CARRIER or kind == DIRECT
end

-- A datagram inside a bundle has no stamp. Before version 3, nor had packets and the link's own probes and pieces.
local function measure_stamp(buffer, is_bundled)
    local version, kind = buffer(0, 1):uint(), buffer(1, 1):uint()
    local is_bare = kind == CHALLENGE or kind == CALL or kind == BEACON or kind == REVOCATION or kind == KNOCK
    if is_bundled or is_bare or kind == SECURE then
        return 0
    elseif version < 3 then
        return (kind == IP or kind == PROBE or kind == ANSWER or kind == PIECE) and 0 or 4
    end
    local has_serial = not carries_packet(kind) and buffer(buffer:len() - 1, 1):bitfield(4, 1) == 1
    return has_serial and 6 or 2
end

local function dissect(buffer, info, root, is_bundled, is_sealed)
    local tree, offset, stamp_length = root:add(disco, buffer()), 0, measure_stamp(buffer, is_bundled)
    local function take(field, length)
        local range = buffer(offset, length)
        tree:add(field, range)
        offset = offset + length
        return range
    end
    local function take_labels(field)
        local length = buffer(offset, 2):uint()
        tree:add(field, buffer(offset, 2 + length), ports(buffer, offset + 2, length))
        offset = offset + 2 + length
    end
    local function take_stops(field)
        local count = buffer(offset, 2):uint()
        offset = offset + 2
        for _ = 1, count do
            take(field, 22)
        end
    end
    -- `take_body` gets the length of what a sealed envelope holds. The last `after` bytes are no part of it.
    local function take_envelope(after, take_body)
        local envelope = take(fields.envelope, 1):uint()
        info.cols.info:append(", " .. (envelopes[envelope] or "unknown envelope"))
        take(envelope == OPENING and fields.prekey or fields.session, 4)
        if envelope < SEALED then
            take(fields.noise, buffer:len() - offset - after)
            return
        end
        take(fields.counter, 4)
        take_body(buffer:len() - offset - after - TAG)
        take(fields.tag, TAG)
    end
    local function take_encrypted(length)
        take(fields.encrypted, length)
    end

    local function take_stamp()
        if stamp_length == 4 then
            local stamp = take(fields.serial, 4)
            tree:add(fields.copy, stamp)
            tree:add(fields.wanted, stamp)
        elseif stamp_length > 0 then
            if stamp_length == 6 then
                take(fields.long_serial, 4)
            end
            local stamp = take(fields.heard, 2)
            tree:add(fields.short_copy, stamp)
            tree:add(fields.short_wanted, stamp)
        end
    end
    local function skip_to_stamp()
        offset = buffer:len() - stamp_length
        take_stamp()
    end

    local version = take(fields.version, 1):uint()
    local kind = take(fields.kind, 1):uint()
    info.cols.protocol, info.cols.info = "Disco", kinds[kind]
    if kind == PIECE then
        take(fields.number, 4)
        take(fields.index, 1)
        take(fields.count, 1)
        return skip_to_stamp()
    elseif kind == PROBE or kind == ANSWER then
        take(fields.number, 8)
        if kind == PROBE and version >= 3 then
            take(fields.latency, 8)
            take(fields.loss, 1)
            take(fields.penalty, 1)
        end
        return skip_to_stamp()
    elseif kind == SIZE_PROBE or kind == SIZE_ANSWER then
        take(fields.size, 2)
        return skip_to_stamp()
    elseif kind == BEACON then
        take(fields.network, 16)
        return
    elseif kind == REVOCATION or kind == KNOCK then
        take(fields.message, buffer:len() - offset)
        return
    elseif kind == CHALLENGE or kind == CALL then
        take(fields.cookie, 8)
        if version >= 3 then
            if kind == CHALLENGE then
                take(fields.listener, 8)
            end
            take(fields.noise, buffer:len() - offset)
        elseif kind == CALL then
            info.cols.info = "pass"
        end
        return
    elseif kind == SECURE then
        take_envelope(0, function(length)
            local inner = buffer(offset, length):tvb()
            if is_datagram(inner) then
                dissect(inner, info, tree, false, true)
            end
            offset = offset + length
        end)
        return
    end
    if kind == BUNDLE then
        local count = 0
        while offset + stamp_length < buffer:len() do
            local length = buffer(offset, 2):uint()
            local inner = buffer(offset + 2, length):tvb()
            if is_datagram(inner) then
                dissect(inner, info, tree, true)
            end
            offset, count = offset + 2 + length, count + 1
        end
        info.cols.info = "bundle of " .. count
    elseif kind == CARRIER then
        take(fields.hops, 2)
        take(fields.checkpoint, 8)
        take(fields.plugin_header, 2 + buffer(offset, 2):uint())
        take_labels(fields.arrivals)
    elseif kind ~= LINK and kind ~= UDP_PROBE and kind ~= UDP_ANSWER and kind ~= DIRECT then
        local flags = take(fields.greet, 1)
        for _, field in ipairs({ fields.cached, fields.traced, fields.waits, fields.detours }) do
            tree:add(field, flags)
        end
        local now = take(fields.stage, 1):uint()
        info.cols.info:append(", " .. (stages[now] or "unknown stage"))
        take(fields.hop_limit, 2)
        for _, field in ipairs({ fields.source, fields.destination, fields.via }) do
            take(field, 14)
        end
        take(fields.cursor, 2)
        take_labels(fields.route)
        if flags:bitfield(5, 1) == 1 then
            take(fields.cost, 8)
            take(fields.hops, 2)
            take_labels(fields.arrivals)
            local turns = buffer(offset, 1):uint()
            offset = offset + 1
            for _ = 1, turns do
                local stage = stages[buffer(offset + 2, 1):uint()] or "unknown"
                tree:add(fields.turn, buffer(offset, 3), stage .. " from hop " .. buffer(offset, 2):uint())
                offset = offset + 3
            end
            if flags:bitfield(4, 1) == 1 then
                take_stops(fields.stop)
            end
        end
        if now == WAYPOINTS then
            take_stops(fields.waypoint)
        end
    end
    -- A shared key alone seals a datagram, and leaves its payload readable, so the payload must tell which it is.
    local room = buffer:len() - offset - stamp_length
    local is_packet = carries_packet(kind) and buffer(offset, 1):bitfield(0, 4) == IPV6
    local is_envelope = is_sealed and room >= SHORTEST_ENVELOPE and envelopes[buffer(offset, 1):uint()] ~= nil
    if is_packet then
        -- With segmentation offload, a captured frame can hold several datagrams.
        local length = math.min(40 + buffer(offset + 4, 2):uint(), room)
        Dissector.get("ipv6"):call(buffer(offset, length):tvb(), info, root)
        offset = offset + length
        take_stamp()
        if offset < buffer:len() then
            disco.dissector:call(buffer(offset):tvb(), info, root)
        end
        return
    elseif is_envelope and (kind == IP or kind == GREETING or kind == DIRECT) then
        take_envelope(stamp_length, take_encrypted)
    end
    if offset + stamp_length < buffer:len() then
        take(fields.message, buffer:len() - offset - stamp_length)
    end
    if offset + stamp_length == buffer:len() then
        take_stamp()
    end
end

function disco.dissector(buffer, info, root)
    if not is_datagram(buffer) then
        return 0
    end
    dissect(buffer, info, root)
end

DissectorTable.get("udp.port"):add(3541, disco)
