package main

import (
	"errors"
	"os"

	"github.com/spinney-net/spinney/internal/atomicfile"
)

// save writes what a command has made from some inputs, and says so.
func (e *env) save(output string, data []byte, inputs ...string) error {
	if output == "-" {
		_, err := e.stdout.Write(data)
		return err
	}
	if err := writeOutput(output, data, inputs); err != nil {
		return err
	}
	return report(e, map[string]string{"file": output}, func(t *table) { t.line("Wrote %s.", output) })
}

func writeOutput(output string, data []byte, inputs []string) error {
	for _, input := range inputs {
		if sameFile(input, output) {
			return wrongCall{errors.New("the output would overwrite its own topology")}
		}
	}
	return atomicfile.Write(output, data, 0o644)
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && infoA.Mode().IsRegular() && os.SameFile(infoA, infoB)
}
