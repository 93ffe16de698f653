package agent

import (
	"errors"
	"fmt"

	"github.com/spinney-net/spinney/userspace/plan"
)

// Stage makes the node forward the packets of a second plan, in place of any
// other that it held beside the active one. If it fails, nothing has changed.
func (a *Agent) Stage(p *plan.Plan) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	if p.Epoch == a.active.plan.Epoch {
		return fmt.Errorf("the active plan has epoch %d too; make the new one with `spinney plan --from`", p.Epoch)
	}
	staged, err := a.newEpoch(p)
	if err != nil {
		return err
	}
	displaced := a.other
	if err := a.change(a.active, staged); err != nil {
		err = errors.Join(err, a.change(a.active, displaced))
		staged.Remove()
		return err
	}
	if displaced != nil {
		displaced.Remove()
	}
	return nil
}

// Activate makes the active plan and the other change places.
func (a *Agent) Activate() error {
	a.changing.Lock()
	defer a.changing.Unlock()
	if a.other == nil {
		return errors.New("no plan is staged")
	}
	return a.change(a.other, a.active)
}

// Retire lets go of the plan that is not active, and of the links that only it used.
func (a *Agent) Retire() error {
	a.changing.Lock()
	defer a.changing.Unlock()
	retired := a.other
	if retired == nil {
		return nil
	}
	defer retired.Remove()
	return a.change(a.active, nil)
}

func (a *Agent) change(active, other *epoch) error {
	if err := a.hold(active, other); err != nil {
		return err
	}
	defer a.caster.nudge()
	return a.survey()
}

// hold makes these the node's epochs, and theirs the node's links.
func (a *Agent) hold(active, other *epoch) error {
	epochs := []*epoch{active}
	if other != nil {
		epochs = append(epochs, other)
	}
	cables, err := cablesOf(epochs)
	if err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.active, a.other = active, other
	links := map[Cable]*link{}
	for _, m := range cables {
		if links[m.cable] == nil {
			if links[m.cable] = a.links[m.cable]; links[m.cable] == nil {
				links[m.cable] = &link{Cable: m.cable, obstacle: Missing}
			}
		}
		m.link = links[m.cable]
	}
	a.links, a.joined = links, false
	return nil
}

// cablesOf lists the members of the epochs, and checks that one program can
// serve each interface.
func cablesOf(epochs []*epoch) (members []*member, err error) {
	carriesUDP := map[string]bool{}
	for _, e := range epochs {
		used := map[Cable]string{}
		for _, po := range e.ports {
			for i, m := range po.members {
				name := m.cable.Interface
				if first, twice := used[m.cable]; twice {
					return nil, fmt.Errorf("%s cannot lead both to %q and to %q", name, first, po.name)
				}
				if udp, seen := carriesUDP[name]; seen && udp != m.cable.isUDP() {
					return nil, fmt.Errorf("%s cannot carry both Ethernet and UDP links; remove the one kind and retire that plan first", name)
				}
				used[m.cable], carriesUDP[name], members = po.name, m.cable.isUDP(), append(members, &po.members[i])
			}
		}
	}
	return members, nil
}

// joinEpochs lets each epoch's programs hand over the other's packets.
func (a *Agent) joinEpochs() error {
	if a.joined {
		return nil
	}
	a.joined = true
	if a.other == nil {
		return a.active.HandOver(0, nil)
	}
	return errors.Join(
		a.active.HandOver(a.other.plan.Epoch, a.other.Forwarder),
		a.other.HandOver(a.active.plan.Epoch, a.active.Forwarder))
}

func (a *Agent) epochs() (held []*epoch) {
	for _, e := range []*epoch{a.active, a.other} {
		if e != nil {
			held = append(held, e)
		}
	}
	return held
}
