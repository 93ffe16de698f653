package plan

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
)

const (
	fileFormat      = "spinney-plan"
	fileVersion     = 3
	featuresVersion = 3 // the first that has them, and leaves
)

// An envelope is the same in every version of the file.
type envelope struct {
	Format  string          `json:"format"`
	Version int             `json:"version"`
	SHA256  string          `json:"sha256"` // of the plan, without white space
	Plan    json.RawMessage `json:"plan"`
}

type stored struct {
	Epoch       uint16          `json:"epoch"`
	Scheme      Scheme          `json:"scheme"`
	GreedyTrees int             `json:"greedy_trees"`
	HopLimit    uint16          `json:"hop_limit"`
	MTU         int             `json:"mtu,omitempty"`
	Nodes       []topo.Node     `json:"nodes"`
	Links       []topo.Link     `json:"links"`
	Trees       []embed.Columns `json:"trees"`
	Lengths     []int           `json:"lengths,omitempty"`  // by link; since version 2
	Features    []string        `json:"features,omitempty"` // since version 3
}

// Marshal returns the plan file.
func (p *Plan) Marshal() ([]byte, error) {
	if p.Disk != nil {
		return nil, ErrHyperbolic
	}
	links := append([]topo.Link{}, p.Graph.Links...)
	s := stored{p.Epoch, p.Scheme, p.Trees, p.HopLimit, p.Graph.MTU, p.Graph.Nodes, links, nil, p.lengths, p.features}
	for _, tree := range p.Embedding {
		s.Trees = append(s.Trees, tree.Columns())
	}
	body, err := json.Marshal(s)
	if err != nil {
		return nil, err
	}
	file, err := json.Marshal(envelope{fileFormat, p.version(), checksum(body), body})
	return append(file, '\n'), err
}

// version is the lowest that holds the plan, so that older hosts read it if they can.
func (p *Plan) version() int {
	switch {
	case len(p.features) > 0 || hasLeaves(p.Graph):
		return featuresVersion
	case p.Graph.Weighted() || p.sharesPrefixes():
		return 2
	default:
		return 1
	}
}

// Digest tells a plan from any other: it is the start of the SHA-256 of its file.
func (p *Plan) Digest() uint64 { return p.digest() }

func (p *Plan) hashFile() uint64 {
	file, _ := p.Marshal() // a plan that has no file never reaches a host
	sum := sha256.Sum256(file)
	return binary.BigEndian.Uint64(sum[:])
}

func checksum(body []byte) string { return fmt.Sprintf("%x", sha256.Sum256(body)) }

var formatKey = regexp.MustCompile(`\A\x{feff}?\s*\{\s*"format"\s*:\s*"` + fileFormat + `"`)

// IsFile reports whether data starts as a plan file does, whole or not.
func IsFile(data []byte) bool { return formatKey.Match(data) }

// Unmarshal reads a plan file. It refuses one that is damaged or too new.
func Unmarshal(data []byte) (*Plan, error) {
	const cure = "copy it again, or make a new one"
	var e envelope
	err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &e)
	switch {
	case err != nil && IsFile(data):
		return nil, fmt.Errorf("the plan is cut short or damaged (%w); %s", err, cure)
	case e.Format != fileFormat:
		return nil, errors.New("this is not a plan; make one with `spinney plan`")
	case e.Version > fileVersion:
		return nil, fmt.Errorf("the plan has format version %d, and this Spinney reads up to %d; upgrade it",
			e.Version, fileVersion)
	}
	var body bytes.Buffer
	if e.Version < 1 || json.Compact(&body, e.Plan) != nil || checksum(body.Bytes()) != e.SHA256 {
		return nil, fmt.Errorf("the plan does not match its checksum; %s", cure)
	}
	var s stored
	if err := json.Unmarshal(body.Bytes(), &s); err != nil {
		return nil, fmt.Errorf("the plan is invalid: %w", err)
	}
	if len(s.Features) > 0 && e.Version < featuresVersion {
		return nil, fmt.Errorf("the plan has features, which its format version %d lacks; %s", e.Version, cure)
	}
	p, err := s.plan()
	if err != nil {
		return nil, fmt.Errorf("the plan is invalid: %w", err)
	}
	if hasLeaves(p.Graph) && e.Version < featuresVersion {
		return nil, fmt.Errorf("the plan has leaves, which its format version %d lacks; %s", e.Version, cure)
	}
	return p, nil
}

func (s stored) plan() (*Plan, error) {
	options, r, err := Options{Scheme: s.Scheme, Trees: s.GreedyTrees, Features: featuresOption(s.Features)}.resolve()
	if err != nil {
		return nil, err
	}
	want := r.labels(options.Trees)
	most := min(want, bpf.MaxLabels)
	if r.layered {
		most = bpf.MaxLabels
	}
	if len(s.Trees) < want || len(s.Trees) > most {
		return nil, fmt.Errorf("it has %d trees where its scheme needs %d", len(s.Trees), want)
	}
	g, err := topo.New(s.Nodes, s.Links)
	if err != nil {
		return nil, err
	}
	for _, node := range g.Nodes {
		if !node.IPv4.Is4() || !node.IPv6.Is6() {
			return nil, fmt.Errorf("%q lacks an IPv4 or an IPv6 address", node.Name)
		}
	}
	if err := checkLeaves(g, options); err != nil {
		return nil, err
	}
	g.MTU = s.MTU
	p := &Plan{Scheme: options.Scheme, Trees: options.Trees, Epoch: s.Epoch, HopLimit: s.HopLimit, Graph: g, recipe: r}
	if err := p.setFeatures(options); err != nil {
		return nil, err
	}
	for i, columns := range s.Trees {
		tree, err := columns.Tree(g)
		if err != nil {
			return nil, fmt.Errorf("tree %d: %w", i, err)
		}
		p.Embedding = append(p.Embedding, tree)
	}
	if err := p.checkChildless(); err != nil {
		return nil, err
	}
	if err := p.restoreLengths(s.Lengths); err != nil {
		return nil, err
	}
	return p, p.finish()
}
