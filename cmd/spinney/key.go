package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/spinney-net/spinney/internal/netkey"
)

type keyFlags struct {
	output, pool, add, drop string
	mtu                     int
}

type keySummary struct {
	File    string       `json:"file"`
	IPv4    netip.Prefix `json:"ipv4"`
	IPv6    netip.Prefix `json:"ipv6"`
	MTU     int          `json:"mtu"`
	Secrets int          `json:"secrets"`
}

var carrierPool = netip.MustParsePrefix("100.64.0.0/10")

func keyCommand(e *env) (cmd *cobra.Command) {
	var f keyFlags
	cmd = verb("key", "Make the key of a new network, or one that replaces a secret",
		func(context.Context, []string) error {
			key, err := f.make(cmd.Flags())
			if err != nil {
				return err
			}
			if key.IPv4.Overlaps(carrierPool) {
				e.warn("carriers use %s, and Tailscale's firewall rule drops it", carrierPool)
			}
			if err := writeKey(e, key, f.output); err != nil || f.output == "-" {
				return err
			}
			return report(e, keySummary{f.output, key.IPv4, key.IPv6, key.MTU, len(key.Authorities())}, func(t *table) {
				if key.Host != nil {
					t.line("Wrote %s, which trusts only the newest secret. Put it in place of the old one, and reload.", f.output)
					return
				}
				t.line("Wrote %s, with %s. Keep it secret: `spinney invite` makes each host's key from it, or every host can share it.",
					f.output, count(len(key.Secrets), "secret"))
				t.line("The nodes get addresses in %s and %s, with an MTU of %d.", key.IPv4, key.IPv6, key.MTU)
			})
		})
	flags := cmd.Flags()
	flags.StringVarP(&f.output, "output", "o", "", "the `FILE` to make, which must not exist")
	flags.StringVar(&f.pool, "ipv4", "",
		"the `CIDR` from which nodes get their addresses (default: a random /16 in 10.128.0.0/9)")
	flags.IntVar(&f.mtu, "mtu", netkey.DefaultMTU,
		"the largest packet; an Ethernet link must carry 116 bytes more, and a UDP link 152, or 172 over IPv6; a seal adds 28")
	flags.StringVar(&f.add, "add-secret", "", "copy this key `FILE`, and add a new secret")
	flags.StringVar(&f.drop, "drop-old-secrets", "", "copy this key `FILE`, the network's or a host's, with only its newest secret")
	_ = cmd.MarkFlagRequired("output")
	cmd.MarkFlagsMutuallyExclusive("add-secret", "drop-old-secrets")
	return cmd
}

func (f keyFlags) make(flags *pflag.FlagSet) (key netkey.Key, err error) {
	if f.add == "" && f.drop == "" {
		return f.makeNew()
	}
	if flags.Changed("ipv4") || flags.Changed("mtu") {
		return key, wrongCall{errors.New("only the secrets of a key can change: another pool or MTU makes another network")}
	}
	if key, _, err = netkey.Read(f.add + f.drop); err != nil {
		return key, err
	}
	if f.add != "" {
		return key.WithNewSecret()
	}
	return key.WithoutOldSecrets()
}

func (f keyFlags) makeNew() (key netkey.Key, err error) {
	pool, err := netip.ParsePrefix(f.pool)
	if f.pool != "" && err != nil {
		return key, wrongCall{fmt.Errorf("--ipv4 takes a network such as 10.99.0.0/16, not %q", f.pool)}
	}
	if key, err = netkey.New(pool, f.mtu); err != nil {
		return key, wrongCall{err}
	}
	return key, nil
}

func writeKey(e *env, key netkey.Key, file string) error {
	if file != "-" {
		return key.Create(file)
	}
	_, err := e.stdout.Write(key.Marshal())
	return err
}

// readNetworkKey refuses a host's.
func readNetworkKey(e *env, file string) (netkey.Key, error) {
	key, exposed, err := netkey.Read(file)
	if exposed {
		e.warn("every user of this host can read %s; run `chmod 600` on it", file)
	}
	if err == nil && key.Host != nil {
		err = fmt.Errorf("%s: %w", file, netkey.ErrHostKey)
	}
	return key, err
}
