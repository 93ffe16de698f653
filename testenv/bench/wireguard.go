package bench

import (
	"bufio"
	"cmp"
	"context"
	"crypto/ecdh"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/internal/traffic"
)

// WireGuard names the Tunnel that wireguard-go carries.
const WireGuard = "wireguard-go"

const (
	// oldestWireGuard has the offloads that made it several times as fast. Its versions sort as text.
	oldestWireGuard = "v0.0.20250522"
	// wireGuardSockets is one folder for all namespaces, so the interfaces' names must be unique.
	wireGuardSockets = "/var/run/wireguard/"
)

// wireGuardProgram prefers the name that `go install` gives, since a distribution's may be old.
func wireGuardProgram() string {
	if _, err := exec.LookPath("wireguard"); err == nil {
		return "wireguard"
	}
	return WireGuard
}

// findWireGuard returns no path if there is none to compare with, and then says why.
func findWireGuard(ctx context.Context) (path, about string) {
	path, err := exec.LookPath(wireGuardProgram())
	if err != nil {
		return "", "not installed"
	}
	out, err := exec.CommandContext(ctx, path, "--version").Output()
	var version string
	if _, errScan := fmt.Sscanf(string(out), WireGuard+" %s", &version); err != nil || errScan != nil {
		return "", path + " does not say that it is wireguard-go"
	}
	if version < oldestWireGuard {
		return "", version + " is too old to compare with"
	}
	return path, version + ", in userspace"
}

func (r *rig) wireGuardPair(ctx context.Context, program string) (path traffic.Path, err error) {
	w, err := r.newCable()
	if err != nil {
		return path, err
	}
	var keys [2]*ecdh.PrivateKey
	for side := range keys {
		if keys[side], err = ecdh.X25519().GenerateKey(rand.Reader); err != nil {
			return path, err
		}
	}
	for side := range keys {
		config := fmt.Sprintf("private_key=%x\nlisten_port=%d\npublic_key=%x\nendpoint=%s\nallowed_ip=%s/32\n",
			keys[side].Bytes(), tunnelPort, keys[1-side].PublicKey().Bytes(), tunnelEnd(1-side), linkAddress(1, 1-side, false).Addr())
		tun, err := r.startWireGuard(ctx, program, w[side].Host, config)
		if err != nil {
			return path, err
		}
		if err := errors.Join(tun.AddAddress(linkAddress(1, side, false)), tun.Do(netlink.LinkSetUp)); err != nil {
			return path, err
		}
	}
	path = pathThrough(w, linkAddress(1, 0, false).Addr(), linkAddress(1, 1, false).Addr())
	return path, traffic.AwaitAnswer(ctx, path, tunnelPatience)
}

// startWireGuard returns the interface that it has made.
func (r *rig) startWireGuard(ctx context.Context, program string, host *fabric.Host, config string) (*fabric.End, error) {
	name := "wg" + rand.Text()[:12]
	socket := wireGuardSockets + name + ".sock"
	var said strings.Builder
	process := exec.Command(program, "--foreground", name)
	process.Stdout = &said
	process.Stderr = &said
	if err := host.Do(process.Start); err != nil {
		return nil, err
	}
	running, ended := context.WithCancelCause(context.Background())
	go func() {
		_ = process.Wait()
		ended(fmt.Errorf("%s ended with %v: %q", program, process.ProcessState, strings.TrimSpace(said.String())))
	}()
	r.undo = append(r.undo, func() {
		_ = process.Process.Kill()
		<-running.Done()
		_ = os.Remove(socket)
	})
	var conn net.Conn
	err := poll.Until(ctx, tunnelPatience, func() (err error) {
		if running.Err() == nil {
			conn, err = net.Dial("unix", socket)
		}
		return err
	})
	if err := cmp.Or(context.Cause(running), err); err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	return &fabric.End{Host: host, Interface: name}, configureWireGuard(conn, config)
}

// configureWireGuard speaks the protocol of https://www.wireguard.com/xplatform/.
func configureWireGuard(conn net.Conn, config string) error {
	errDeadline := conn.SetDeadline(time.Now().Add(tunnelPatience))
	_, errWrite := fmt.Fprintf(conn, "set=1\n%s\n", config)
	answer, errRead := bufio.NewReader(conn).ReadString('\n')
	if err := errors.Join(errDeadline, errWrite, errRead); err != nil {
		return fmt.Errorf("configuring wireguard-go: %w", err)
	}
	if answer != "errno=0\n" {
		return fmt.Errorf("wireguard-go refuses its configuration: %s", strings.TrimSpace(answer))
	}
	return nil
}
