// Package cipher holds the tests of ChaCha20-Poly1305 in BPF, and the programs through which they reach it.
package cipher

//go:generate go tool bpf2go -target bpfel -no-global-types -type aead_constant -type step harness harness.c
