package bpf

// `make generate` pins the compiler and its flags.
//go:generate go tool bpf2go -target bpfel -type wire_constant -type table_constant -type key_layout -type round -type trail -type mode -type direction -type control -type reason -type jump -type guard_jump -type guard_flag -type slot_mark -type sealed -type fate -type tapped -type header -type hub -type interval -type detector -type visits -type layer -type geocast -type geocast_constant -type replicate_constant -type source -type level -type way -type probe -type echo -type returned -type answer -type shared_constant -type tap_constant -type trie_layout -type lan -type rules -type lone -type address -type directory_constant xdp forwarder.c
//go:generate go tool bpf2go -target bpfel -no-global-types refusals refusals.c
//go:generate go tool bpf2go -target bpfel -no-global-types -type seal_constant -type seal -type sealing_key -type opening_key -type leaf guard guard.c
//go:generate go tool bpf2go -target bpfel -no-global-types adapter adapter.c
