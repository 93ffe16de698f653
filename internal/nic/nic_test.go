package nic_test

import (
	"errors"
	"testing"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/nic"
)

func TestOffloads(t *testing.T) {
	fixture.NeedRoot(t)
	f, err := fabric.New("")
	fixture.Check(t, err)
	defer func() { fixture.Check(t, f.Remove()) }()
	host, err := f.AddHost()
	fixture.Check(t, err)
	_, err = f.Connect(host, host, 1500)
	fixture.Check(t, errors.Join(err, host.Do(func() error {
		before := nic.Features("eth1")
		err := errors.Join(nic.StopOffloading("eth1"), nic.SetFeatures("eth1", map[string]bool{"rx-gro": true}))
		if after := nic.Features("eth1"); !before["tx-checksum-ip-generic"] || after["tx-checksum-ip-generic"] || !after["rx-gro"] || !after["rx-checksum"] || nic.Driver("eth1") != "veth" {
			t.Errorf("%s had %v, and has %v", nic.Driver("eth1"), before, after)
		}
		return err
	})))
}
