package plan

import (
	"errors"
	"fmt"
	"os"

	"github.com/spinney-net/spinney/userspace/topo"
)

// Open reads a plan file, or makes the default plan for a topology: a file,
// "abilene", or a generator such as "ring:8".
func Open(topology string) (*Plan, error) {
	g, err := topo.Generate(topology, 1)
	if errors.Is(err, topo.ErrNotGenerator) {
		var data []byte
		if data, err = os.ReadFile(topology); err != nil {
			return nil, err
		}
		if IsFile(data) {
			p, err := Unmarshal(data)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", topology, err)
			}
			return p, nil
		}
		g, err = topo.Parse(topology, data)
	}
	if err != nil {
		return nil, err
	}
	return New(g, Options{})
}
