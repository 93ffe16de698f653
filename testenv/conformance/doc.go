// Package conformance holds the tests that put the same frames through the XDP
// programs and the model, and compare verdicts, bytes and counters.
package conformance
