# The settings of the spinney service. Copy this to /etc/spinney/spinney.yaml, and after a
# change run `systemctl reload spinney`. Every flag of `spinney join` and `spinney run` is a key.

# With a key the host joins a network. Without one it runs from /etc/spinney/network.plan.
key: /etc/spinney/host.key  # from `spinney invite`; or the network's own
interfaces: [eth1, eth2]  # or a pattern: ["swp*"]

# node: ams                       # by default, the key's, or the host name
# prefix: [10.1.0.0/24]           # the networks behind this host
# backup-prefix: [10.2.0.0/24]    # those that it serves only while no other gateway lives
# lan: [eth0]                     # route them in XDP, past netfilter
# cost: [eth1=10, lon=3]          # by interface or neighbour; by default, the round trip
# import: 100                     # announce the routes of this kernel table too
# table: main                     # for the routes to others' prefixes, or off
# metric: 4096                    # of those routes
# exit: hub                       # send this host's other traffic by that node, or by any
# listen: "[::]"                  # take UDP links, on port 7746
# peer: [hub.example.net]         # make them
# uplink: [wan1, ppp0]            # one by each provider
# direct: ["branch-*"]            # and to these members, through NATs
# seal: [udp]                     # encrypt them, or the links on an interface
# mtu: 1292                       # lower the whole network's, for a narrow link
# hosts-file: /etc/hosts          # keep the members' names there
# metrics: 127.0.0.1:9746
