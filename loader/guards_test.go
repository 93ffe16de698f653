package loader

import (
	"slices"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
)

func newNode(t *testing.T, options NodeOptions) *Node {
	fixture.NeedRoot(t)
	node, err := NewNode(options)
	fixture.Check(t, err)
	t.Cleanup(node.Close)
	return node
}

func loadGuards(t *testing.T, node *Node) *Guards {
	guards, err := node.LoadGuards([8]byte{})
	fixture.Check(t, err)
	t.Cleanup(guards.Close)
	return guards
}

// mapsOf asks the kernel which maps a program holds.
func mapsOf(t *testing.T, program *ebpf.Program) (names []string) {
	info, err := program.Info()
	fixture.Check(t, err)
	ids, _ := info.MapIDs()
	for _, id := range ids {
		m, err := ebpf.NewMapFromID(id)
		fixture.Check(t, err)
		about, err := m.Info()
		fixture.Check(t, err)
		fixture.Check(t, m.Close())
		names = append(names, about.Name)
	}
	return names
}

// guardsInForce returns the programs in the guards' jump table, by their places.
func guardsInForce(t *testing.T, node *Node) map[uint32]*ebpf.Program {
	programs := map[uint32]*ebpf.Program{}
	for _, place := range guardPlaces {
		var program *ebpf.Program
		if node.maps[guardsPin].Lookup(place, &program) == nil {
			t.Cleanup(func() { _ = program.Close() })
			programs[place] = program
		}
	}
	return programs
}

func TestOnlyASealedLinkBringsTheCipher(t *testing.T) {
	node := newNode(t, NodeOptions{MayGuard: true})
	image, _ := fixture.Plan(t, fixture.Generate(t, "line:2"), plan.Options{Scheme: plan.Tree}).Table(0).Image()
	table, err := node.Load(image, nil)
	fixture.Check(t, err)
	defer table.Close()
	hasCipher := func(program *ebpf.Program) bool {
		names := mapsOf(t, program)
		return slices.Contains(names, "seals") || slices.Contains(names, "aeads")
	}
	if len(guardsInForce(t, node)) != 0 || slices.ContainsFunc([]*ebpf.Program{table.Transit, table.Tunnel, table.Ingress}, hasCipher) {
		t.Error("a table alone has a guard, or the cipher's maps")
	}

	guards := loadGuards(t, node)
	fixture.Check(t, guards.Lead(table))
	inForce := guardsInForce(t, node)
	if len(inForce) != 2 || hasCipher(inForce[bpf.GuardJumpClear]) || guards.maps["seals"] != nil || guards.Seal(0) != nil {
		t.Errorf("a leaf has brought %v and %v", inForce, guards.maps)
	}

	fixture.Check(t, guards.LoadCipher())
	fixture.Check(t, guards.Lead(table))
	if inForce = guardsInForce(t, node); len(inForce) != len(guardPlaces) || !hasCipher(inForce[bpf.GuardJumpSeal]) {
		t.Errorf("a sealed link has brought only %v", inForce)
	}
}

func TestAnInheritedLinkTakesNothingUntilItIsClaimed(t *testing.T) {
	node := newNode(t, NodeOptions{MayGuard: true})
	link := Endpoint{Ifindex: 1, Joined: true, MAC: [6]byte{2}}
	slot, _, err := node.Claim(link)
	fixture.Check(t, err)
	fixture.Check(t, node.readSlots()) // as the next process does
	if guard := node.Report(slot).Guard; guard != bpf.GuardRefusesClear {
		t.Errorf("before the claim, the guard is %b", guard)
	}
	_, _, err = node.Claim(link)
	if guard := node.Report(slot).Guard; err != nil || guard != 0 {
		t.Errorf("after it, the guard is %b: %v", guard, err)
	}
}
