package census

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// parts counts by union and find, without one node and one link.
func parts(p Picture, node string, link int) int {
	root := map[string]string{}
	find := func(name string) string {
		for root[name] != name {
			name = root[name]
		}
		return name
	}
	for _, n := range p.Nodes {
		if n.Name != node {
			root[n.Name] = n.Name
		}
	}
	count := len(root)
	for i, l := range p.Links {
		if i != link && l.State == Up && l.A != node && l.B != node && find(l.A) != find(l.B) {
			root[find(l.A)] = find(l.B)
			count--
		}
	}
	return count
}

func TestWeakPointsAgreeWithBruteForce(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		var p Picture
		size := 2 + random.IntN(8)
		for i := range size {
			p.Nodes = append(p.Nodes, Node{Name: fmt.Sprint(i), State: Up})
		}
		for range random.IntN(2 * size) {
			ends := random.Perm(size)[:2]
			p.Links = append(p.Links, Link{A: fmt.Sprint(slices.Min(ends)), B: fmt.Sprint(slices.Max(ends)), State: []string{Up, Up, Up, Down}[random.IntN(4)]})
		}
		nodes, links := weakPoints(p)
		whole := parts(p, "", -1)
		for _, n := range p.Nodes {
			if slices.Contains(nodes, n.Name) != (parts(p, n.Name, -1) > whole) {
				t.Fatalf("seed %d: node %s", seed, n.Name)
			}
		}
		for i, l := range p.Links {
			if l.State == Up && slices.Contains(links, [2]string{l.A, l.B}) != (parts(p, "", i) > whole) {
				t.Fatalf("seed %d: link %d", seed, i)
			}
		}
	}
}

func TestALeafNeitherAsksNorSpeaksForOthers(t *testing.T) {
	var r Relay
	leaf := Neighbour{Link: 1, Host: 10, Leaf: true}
	if r.HearQuestion(0, leaf, 7) || !r.HearQuestion(0, Neighbour{Link: 2, Host: 20}, 7) {
		t.Fatal("only the member may ask")
	}
	if _, wanted := r.HearAnswer(leaf, Message{Question: 7, Report: &Report{Host: 30}}); wanted {
		t.Error("it has answered for another")
	}
	for _, first := range []bool{true, false} {
		if onward, wanted := r.HearAnswer(leaf, Message{Question: 7, Report: &Report{Host: 10}}); wanted != first || first && onward != 2 {
			t.Error(first, onward)
		}
	}
}

func TestTenQuestionsASecondAreServed(t *testing.T) {
	var r Relay
	served := 0
	for number := range uint64(60_000) {
		if r.HearQuestion(time.Duration(number)*time.Millisecond, Neighbour{Link: 1}, number) {
			served++
		}
	}
	if served != 600 {
		t.Error(served)
	}
}

func FuzzAnyReportMakesASmallPicture(f *testing.F) {
	long := strings.Repeat("é", 999)
	side := Side{Place: Place{Neighbour: long}, State: long, Detail: long, Loss: math.NaN(), Since: time.Unix(1<<50, 0)}
	seed, _ := cbor.Marshal(Message{Report: &Report{Version: long, Troubles: slices.Repeat([]string{long}, 99), Links: []Side{side}}})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil || m.Report == nil {
			return
		}
		p := Draw([]Member{{Host: 1, Name: "a"}}, map[ids.Host]*Report{1: m.Report}, nil)
		if _, err := json.Marshal(p); err != nil || len(p.Nodes[0].Version) > 100 || len(p.Troubles) > 530 {
			t.Error(err, p)
		}
		for _, text := range p.Troubles {
			if len(text) > 1200 {
				t.Error(text)
			}
		}
	})
}
