package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/identity"
)

func revokeCommand(e *env) *cobra.Command {
	var dir, file string
	cmd := verb("revoke NAME", "Kill every key that has been made for a name so far, in the whole network",
		func(ctx context.Context, args []string) error {
			revocation, err := signRevocation(e, file, args[0])
			if err != nil {
				return err
			}
			revoked, err := host.RevokeCall.Do(ctx, dir, revocation.Bytes())
			switch {
			case err != nil:
				return host.Explain(dir, err)
			case revoked.Holder:
				return fmt.Errorf("the invitations of %q are revoked, but that host has the network's key, and cannot be shut out; replace the secret", args[0])
			case !revoked.Member:
				e.warn("no member is named %q just now; its keys are revoked all the same", args[0])
			}
			if len(revoked.Unsigned) > 0 {
				e.warn("%s may not have it, being of an earlier release or behind one", count(len(revoked.Unsigned), "member"))
			}
			return report(e, revoked, func(t *table) {
				t.line("The keys of %s are revoked, and %s stored that. Others hear of it as they return.",
					args[0], count(revoked.Stored, "member"))
			})
		})
	cmd.Long = cmd.Short + ".\n\nRun it on any other member. The key is read by this command alone, and may be /dev/stdin."
	cmd.Flags().StringVar(&file, "key", "", "the network's key `FILE`")
	_ = cmd.MarkFlagRequired("key")
	return withStateDir(&dir, cmd)
}

func signRevocation(e *env, file, name string) (*identity.Revocation, error) {
	if err := identity.CheckName(name); err != nil {
		return nil, wrongCall{err}
	}
	key, err := readNetworkKey(e, file)
	if err != nil {
		return nil, err
	}
	signer, err := key.Signer()
	if err != nil {
		return nil, err
	}
	return signer.Revoke(name, time.Now())
}
