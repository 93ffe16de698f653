-- A Wireshark dissector for Spinney, on Ethernet and in UDP. docs/wire-format.md
-- describes the frames. Use it with: wireshark -X lua_script:spinney.lua

local VERSION = 1
local ETHER_TYPE = 0x88b5
local CONTROL_ETHER_TYPE = 0x88b6
local UDP_PORT = 7746

-- Sizes in bytes.
local FIXED_SIZE = 12
local COOKIE_SIZE = 8
local HUB_SIZE = 6
local RETURNED_SIZE = 8
local SEAL_SIZE = 28

---@type table<integer, string>
local modes = {
	[0] = "greedy", "lfr_before_root", "lfr_after_root", "primary", "ilfr", "nfr", "gravity", "pressure", "layer", "geocast",
	"depth_first",
	[0x80] = "probe", [0x81] = "echo", [0x82] = "advertisement", [0x83] = "hello", [0x84] = "channel",
	[0x85] = "returned", [0x86] = "answer", [0x87] = "sealed",
}

---@type table<integer, string>
local protocols = { [4] = "IPv4", [41] = "IPv6", [253] = "returned", [254] = "probe of a destination", [255] = "call" }

local spinney = Proto("spinney", "Spinney")
local carrier = Proto("spinney_udp", "Spinney UDP carrier")

---@type table<string, ProtoField>
local f = {
	version = ProtoField.uint8("spinney.version", "Version"),
	mode = ProtoField.uint8("spinney.mode", "Mode", base.DEC, modes),
	epoch = ProtoField.uint16("spinney.epoch", "Epoch"),
	labels = ProtoField.uint8("spinney.labels", "Labels"),
	state_size = ProtoField.uint8("spinney.state_size", "State size"),
	direction = ProtoField.uint8("spinney.direction", "Direction", base.DEC, { [0] = "none", "upward", "downward" }),
	protocol = ProtoField.uint8("spinney.protocol", "Protocol", base.DEC, protocols),
	hop_limit = ProtoField.uint16("spinney.hop_limit", "Hop limit"),
	flow = ProtoField.uint16("spinney.flow", "Flow", base.HEX),
	position = ProtoField.uint32("spinney.position", "Position", base.HEX),
	depth = ProtoField.uint16("spinney.depth", "Depth"),
	first = ProtoField.uint32("spinney.detector.first", "Detector's first position", base.HEX),
	last = ProtoField.uint32("spinney.detector.last", "Detector's last position", base.HEX),
	hub_position = ProtoField.uint32("spinney.hub.position", "Position", base.HEX),
	hub_tree = ProtoField.uint8("spinney.hub.tree", "Tree"),
	hub_shortcuts = ProtoField.bool("spinney.hub.shortcuts", "Shortcuts", 8, nil, 1),
	layer = ProtoField.uint8("spinney.layer", "Layer"),
	source = ProtoField.bytes("spinney.source", "Source router"),
	receiver = ProtoField.bytes("spinney.receiver", "Receiver"),
	valley = ProtoField.uint16("spinney.valley", "Valley"),
	round = ProtoField.uint16("spinney.round", "Round"),
	visits = ProtoField.bytes("spinney.visits", "Visit counters"),
	start = ProtoField.uint16("spinney.trail.start", "First bit of the starting node's mark"),
	trail_round = ProtoField.uint8("spinney.trail.round", "Round", base.DEC,
		{ [0] = "clean links", "clean links, and it has passed a poor one", "poor links too" }),
	reserved = ProtoField.uint8("spinney.trail.reserved", "Reserved"),
	marks = ProtoField.bytes("spinney.trail.marks", "Marks"),
	sequence = ProtoField.uint32("spinney.sequence", "Sequence"),
	node = ProtoField.bytes("spinney.node", "Sender"),
	cookie = ProtoField.bytes("spinney.cookie", "Cookie"),
	flags = ProtoField.uint16("spinney.flags", "Flags", base.HEX),
	active_plan = ProtoField.uint64("spinney.plan.active", "Active plan", base.HEX),
	other_plan = ProtoField.uint64("spinney.plan.other", "Other plan", base.HEX),
	length = ProtoField.uint16("spinney.length", "Length"),
	instance = ProtoField.uint64("spinney.hello.instance", "Sender's instance", base.HEX),
	hello_sequence = ProtoField.uint64("spinney.hello.sequence", "Sequence"),
	heard = ProtoField.uint64("spinney.hello.heard", "Receiver's instance", base.HEX),
	lost = ProtoField.uint64("spinney.hello.lost", "Lost channel", base.HEX),
	from_ipv4 = ProtoField.ipv4("spinney.returned.src", "Source"),
	to_ipv4 = ProtoField.ipv4("spinney.returned.dst", "Destination"),
	from_ipv6 = ProtoField.ipv6("spinney.returned.src6", "Source"),
	to_ipv6 = ProtoField.ipv6("spinney.returned.dst6", "Destination"),
	reserved = ProtoField.bytes("spinney.reserved", "Reserved"),
	gateway = ProtoField.uint64("spinney.answer.gateway", "Gateway", base.HEX),
	called_at = ProtoField.uint64("spinney.answer.called_at", "Caller's clock"),
	key = ProtoField.uint16("spinney.sealed.key", "Key"),
	counter = ProtoField.uint64("spinney.sealed.counter", "Counter"),
	tag = ProtoField.bytes("spinney.sealed.tag", "Tag"),
	ciphertext = ProtoField.bytes("spinney.sealed.ciphertext", "Ciphertext"),
}
spinney.fields = f

local malformed = ProtoExpert.new("spinney.malformed", "Cut short, or of an unknown version", expert.group.MALFORMED, expert.severity.ERROR)
spinney.experts = { malformed }

local probe_layout = {
	{ f.flags, 2 }, { f.sequence, 4 }, { f.node, 8 }, { f.cookie, COOKIE_SIZE }, { f.active_plan, 8 }, { f.other_plan, 8 },
}

-- What follows the version and the mode, in the frames that have no header.
---@type table<string, [ProtoField, integer][]>
local layouts = {
	probe = probe_layout,
	echo = probe_layout,
	advertisement = { { f.length, 2 }, { f.node, 8 }, { f.receiver, 8 } },
	hello = { { f.length, 2 }, { f.instance, 8 }, { f.hello_sequence, 8 }, { f.heard, 8 }, { f.lost, 8 } },
	channel = { { f.length, 2 } },
	returned = { { f.epoch, 2 }, { f.position, 4 } },
	answer = { { f.reserved, 6 }, { f.gateway, 8 }, { f.called_at, 8 } },
	sealed = { { f.key, 2 }, { f.counter, 8 }, { f.tag, 16 } },
}

local ip = Dissector.get("ip") -- it passes IPv6 on
local data = Dissector.get("data")

-- add_fields takes a field and a size for each, and adds as many as the bytes hold.
---@param tree TreeItem
---@param bytes TvbRange
---@param layout [ProtoField, integer][]
local function add_fields(tree, bytes, layout)
	local at = 0
	for _, item in ipairs(layout) do
		if at + item[2] <= bytes:len() then
			tree:add(item[1], bytes(at, item[2]))
		end
		at = at + item[2]
	end
end

---@param tree TreeItem
---@param mode string
---@param state TvbRange
local function add_state(tree, mode, state)
	if mode == "ilfr" then
		add_fields(tree, state, { { f.first, 4 }, { f.last, 4 } })
	elseif mode == "gravity" or mode == "pressure" then
		add_fields(tree, state, { { f.valley, 2 }, { f.round, 2 }, { f.visits, 64 } })
	elseif mode == "depth_first" then
		add_fields(tree, state, { { f.start, 2 }, { f.trail_round, 1 }, { f.reserved, 1 }, { f.marks, 64 } })
	elseif mode == "layer" then
		add_fields(tree, state, { { f.layer, 1 }, { f.hub_shortcuts, 1 } })
	elseif mode == "geocast" then
		add_fields(tree, state, { { f.source, 8 }, { f.node, 8 } })
	elseif mode == "nfr" then
		for at = state:len() - HUB_SIZE, 0, -HUB_SIZE do -- in the order of the visits
			local hub = state(at, HUB_SIZE)
			add_fields(tree:add(hub, "Hub"), hub, { { f.hub_position, 4 }, { f.hub_tree, 1 }, { f.hub_shortcuts, 1 } })
		end
	end
end

-- add_quote shows the addresses of a returned packet. It is cut short, so IP's dissector would call it malformed.
---@param tree TreeItem
---@param start TvbRange
local function add_quote(tree, start)
	local is_ipv4 = start:bitfield(0, 4) == 4
	if is_ipv4 and start:len() >= 20 then
		add_fields(tree, start:range(12), { { f.from_ipv4, 4 }, { f.to_ipv4, 4 } })
	elseif not is_ipv4 and start:len() >= 40 then
		add_fields(tree, start:range(8), { { f.from_ipv6, 16 }, { f.to_ipv6, 16 } })
	end
end

---@param tree TreeItem
---@param frame Tvb
---@param info Pinfo
local function add_ciphertext(tree, frame, info)
	if frame:reported_len() <= SEAL_SIZE then
		tree:add_proto_expert_info(malformed)
	elseif frame:len() > SEAL_SIZE then
		tree:add(f.ciphertext, frame(SEAL_SIZE))
	end
	info.cols.info = "sealed, key " .. frame(2, 2):uint() .. ", counter " .. tostring(frame(4, 8):uint64())
end

---@param protocol string?
---@param payload Tvb
---@param info Pinfo
---@param root TreeItem
local function add_payload(protocol, payload, info, root)
	if protocol == "IPv4" or protocol == "IPv6" then
		ip:call(payload, info, root)
	elseif protocol == "probe of a destination" then
		ip:call(payload, info, root)
		info.cols.info:prepend(protocol .. ": ")
	elseif protocol == "returned" then
		spinney.dissector:call(payload, info, root)
	elseif protocol == "call" then
		spinney.dissector:call(payload, info, root) -- the answer, with its own header
		info.cols.info = protocol
	else
		data:call(payload, info, root)
	end
end

---@param frame Tvb
---@param info Pinfo
---@param root TreeItem
function spinney.dissector(frame, info, root)
	info.cols.protocol = "Spinney"
	local tree = root:add(spinney, frame())
	if frame:len() < FIXED_SIZE or frame(0, 1):uint() ~= VERSION then
		tree:add_proto_expert_info(malformed)
		return
	end
	local mode = modes[frame(1, 1):uint()] or "unknown mode"
	tree:append_text(", " .. mode)
	add_fields(tree, frame(), { { f.version, 1 }, { f.mode, 1 } })
	if layouts[mode] then
		info.cols.info = mode
		add_fields(tree, frame(2), layouts[mode])
		if mode == "returned" then
			add_quote(tree, frame(RETURNED_SIZE))
		elseif mode == "sealed" then
			add_ciphertext(tree, frame, info)
		end
		return
	end
	add_fields(tree, frame(2), {
		{ f.epoch, 2 }, { f.labels, 1 }, { f.state_size, 1 }, { f.direction, 1 }, { f.protocol, 1 }, { f.hop_limit, 2 }, { f.flow, 2 },
	})
	local labels = frame(4, 1):uint()
	local state_size = frame(5, 1):uint()
	local state_at = FIXED_SIZE + 6 * labels
	local size = state_at + state_size
	if frame:len() <= size then
		tree:add_proto_expert_info(malformed)
		return
	end
	tree:set_len(size)
	for i = 0, labels - 1 do
		local position = frame(FIXED_SIZE + 4 * i, 4)
		local label = tree:add(position, "Destination in tree " .. i)
		label:add(f.position, position)
		label:add(f.depth, frame(FIXED_SIZE + 4 * labels + 2 * i, 2))
	end
	add_state(tree, mode, frame(state_at, state_size))
	add_payload(protocols[frame(7, 1):uint()], frame(size):tvb(), info, root)
end

---@param frame Tvb
---@param info Pinfo
---@param root TreeItem
function carrier.dissector(frame, info, root)
	if frame:len() <= COOKIE_SIZE then
		return 0
	end
	root:add(carrier, frame(0, COOKIE_SIZE)):add(f.cookie, frame(0, COOKIE_SIZE))
	spinney.dissector:call(frame(COOKIE_SIZE):tvb(), info, root)
end

DissectorTable.get("ethertype"):add(ETHER_TYPE, spinney)
DissectorTable.get("ethertype"):add(CONTROL_ETHER_TYPE, spinney)
DissectorTable.get("udp.port"):add(UDP_PORT, carrier)
