package sim

import "github.com/spinney-net/spinney/internal/identity"

// Revoke kills the invitations that a name has had so far, by a command on this host.
func (h *Host) Revoke(name string) {
	n := h.network
	if !h.isAwake() || h.notary == nil {
		return
	}
	n.tracef(h, "revokes "+name)
	signer, err := n.key().Signer()
	n.violate(err)
	r, err := signer.Revoke(name, n.date())
	n.violate(err)
	h.obey([]*identity.Revocation{r})
	h.poll()
}

// Reinvite restarts the agent of an invited host with a new key for the same grant.
func (h *Host) Reinvite() {
	if h.hostKey == nil || h.hostKey.Certificate.Holder {
		return
	}
	h.Invite(h.hostKey.Certificate.Grant)
	for _, clone := range h.network.Hosts {
		if clone.Name != h.Name {
			continue
		}
		clone.hostKey = h.hostKey
		if clone.IsOn() {
			clone.Stop(true)
			clone.Start()
		}
	}
}

func (h *Host) revocations() []*identity.Revocation {
	if h.notary == nil {
		return nil
	}
	return h.notary.Revocations()
}

// obey does with revocations what package join does.
func (h *Host) obey(revocations []*identity.Revocation) {
	n := h.network
	var news []*identity.Revocation
	for _, r := range revocations {
		isNews, err := h.notary.Add(r)
		n.violate(err)
		if isNews {
			news = append(news, r)
		}
	}
	if len(news) == 0 {
		return
	}
	for _, e := range h.ends {
		e.tell(news)
		if e.certificate != nil && h.notary.Check(e.certificate) != nil {
			e.dismiss()
		}
	}
	h.agent.DropRevoked(n.now)
	h.agent.Revocations = h.notary.Digest()
}

func (e *end) tell(revocations []*identity.Revocation) {
	if len(revocations) > 0 && e.channel.number != 0 && e.far.host.notary != nil {
		e.post(parcel{revocations: revocations})
	}
}

func (e *end) dismiss() {
	e.cable.disturbedAt = e.host.network.now
	e.hangUp(true)
	e.host.agent.RemoveLink(e.host.network.now, e.link)
	e.forget()
	e.cable.review()
}
