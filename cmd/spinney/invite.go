package main

import (
	"context"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/internal/identity"
)

type inviteFlags struct {
	key, output, expires, ipv4 string
	prefixes                   []string
	leaf, geocast              bool
}

type invitation struct {
	File     string         `json:"file"`
	Name     string         `json:"name"`
	Leaf     bool           `json:"leaf"`
	Prefixes []netip.Prefix `json:"prefixes"`
	IPv4     netip.Addr     `json:"ipv4,omitzero"`
	Expires  time.Time      `json:"expires,omitzero"`
}

func inviteCommand(e *env) *cobra.Command {
	var f inviteFlags
	cmd := verb("invite NAME", "Make one host's key, with which it can join under that name alone",
		func(_ context.Context, args []string) error {
			grant, err := f.grant(args[0], time.Now())
			if err != nil {
				return err
			}
			network, err := readNetworkKey(e, f.key)
			if err != nil {
				return err
			}
			key, err := network.Invite(grant)
			if err != nil {
				return wrongCall{err}
			}
			if err := writeKey(e, key, f.output); err != nil || f.output == "-" {
				return err
			}
			own := key.Host.Certificate
			summary := invitation{f.output, own.Name, own.Leaf, append([]netip.Prefix{}, own.Prefixes...), own.IPv4, own.Expires}
			return report(e, summary, func(t *table) {
				t.line("Wrote %s. Give it to %s alone, for `spinney join --key`.", f.output, own.Name)
				t.line("It is %s.", describeInvitation(own.Leaf, own.Prefixes, own.Expires))
				if len(network.Secrets) > 1 {
					t.line("It trusts the older secrets too. Once every host has such a key, end that with `spinney key --drop-old-secrets`.")
				}
			})
		})
	cmd.Example = "  spinney invite laptop --key network.key -o laptop.key --leaf --expires 90d\n" +
		"  spinney invite branch --key network.key -o branch.key --prefix 192.168.7.0/24"
	flags := cmd.Flags()
	flags.StringVar(&f.key, "key", "", "the network's key `FILE`")
	flags.StringVarP(&f.output, "output", "o", "", "the `FILE` to make, which must not exist")
	flags.StringArrayVar(&f.prefixes, "prefix", nil,
		"let it announce this `CIDR` and those inside; a /0 allows only itself (repeatable)")
	flags.BoolVar(&f.leaf, "leaf", false, "it carries nobody's packets, and has no say in the network's plans")
	flags.BoolVar(&f.geocast, "geocast", false, "let a leaf use geocast")
	flags.StringVar(&f.expires, "expires", "", "`WHEN` it ends: 90d, 12h or 2031-12-31 (default: never)")
	flags.StringVar(&f.ipv4, "ipv4", "", "pin its `ADDR`, in the network's pool")
	_ = cmd.MarkFlagRequired("key")
	_ = cmd.MarkFlagRequired("output")
	return cmd
}

func (f inviteFlags) grant(name string, now time.Time) (g identity.Grant, err error) {
	g = identity.Grant{Name: name, Leaf: f.leaf, Geocast: f.geocast, Issued: now}
	if g.IPv4.UnmarshalText([]byte(f.ipv4)) != nil {
		return g, wrongCall{fmt.Errorf("--ipv4 takes one address, such as 10.99.0.7, not %q", f.ipv4)}
	}
	if g.Prefixes, err = parsePrefixes("--prefix", f.prefixes); err != nil || f.expires == "" {
		return g, err
	}
	g.Expires, err = parseExpiry(f.expires, now)
	return g, err
}

// parseExpiry takes a date to mean the end of that day, in UTC.
func parseExpiry(text string, now time.Time) (expires time.Time, err error) {
	const day, longest = 24 * time.Hour, 100 // years
	if date, err := time.Parse(time.DateOnly, text); err == nil {
		expires = date.Add(day - time.Second)
	} else if span, err := time.ParseDuration(text); err == nil {
		expires = now.Add(span)
	} else if days, err := strconv.ParseInt(strings.TrimSuffix(text, "d"), 10, 32); err == nil && strings.HasSuffix(text, "d") {
		expires = now.UTC().AddDate(0, 0, int(days))
	}
	switch {
	case expires.IsZero():
		err = fmt.Errorf("--expires takes a time such as 90d or 12h, or a date such as 2031-12-31, not %q", text)
	case !expires.After(now) || expires.After(now.AddDate(longest, 0, 0)):
		err = fmt.Errorf("--expires %s is not within the next %d years", text, longest)
	default:
		return expires, nil
	}
	return expires, wrongCall{err}
}

func describeInvitation(leaf bool, prefixes []netip.Prefix, expires time.Time) string {
	text := "a member's, "
	if leaf {
		text = "a leaf's, "
	}
	switch len(prefixes) {
	case 0:
		text += "allows no prefix"
	case 1:
		text += "allows " + prefixes[0].String()
	default:
		text += fmt.Sprintf("allows %s and %d more", prefixes[0], len(prefixes)-1)
	}
	if expires.IsZero() {
		return text + ", and never expires"
	}
	return text + ", and expires on " + identity.Date(expires)
}
