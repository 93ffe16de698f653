// Package programs holds the XDP programs that only the benchmark loads.
package programs

//go:generate go tool bpf2go -target bpfel Harness harness.c
//go:generate go tool bpf2go -target bpfel Baseline baseline.c
//go:generate go tool bpf2go -target bpfel Arithmetic arithmetic.c
//go:generate go tool bpf2go -target bpfel Rewind rewind.c
