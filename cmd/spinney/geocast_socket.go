package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/geocast"
)

const geocastPort = 7747

func geocastSend(e *env) *cobra.Command {
	var (
		port  uint16
		parse func(string) (geocast.Area, error)
	)
	cmd := verb("send AREA MESSAGE", "Send one UDP datagram to an area, from this node",
		func(_ context.Context, args []string) error {
			area, err := parse(args[0])
			if err != nil {
				return err
			}
			// Or the default route would carry it off.
			if _, err := net.InterfaceByName(agent.GeocastInterface); err != nil {
				return errors.New("this host is not a node with geocast on; start it, or its lab, with --geocast")
			}
			conn, err := net.DialUDP("udp6", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(area.Addr(), port)))
			if err != nil {
				return err
			}
			_, err = conn.Write([]byte(args[1]))
			if err := errors.Join(err, conn.Close()); err != nil {
				return err
			}
			summary := summariseArea(area)
			return report(e, summary, func(t *table) {
				summary.describe(t)
				t.line("Sent. Nothing confirms it; `show` counts what this node's limits drop.")
			})
		})
	parse = withArea(cmd)
	cmd.Flags().Uint16Var(&port, "port", geocastPort, "the UDP port")
	return cmd
}

type datagram struct {
	From    netip.AddrPort `json:"from"`
	Message string         `json:"message"`
}

func geocastListen(e *env) *cobra.Command {
	var (
		port     uint16
		count    uint
		duration time.Duration
	)
	cmd := verb("listen", "Show the UDP datagrams that reach this node on a port",
		func(ctx context.Context, _ []string) error {
			socket, err := net.ListenUDP("udp6", &net.UDPAddr{Port: int(port)})
			if errors.Is(err, syscall.EADDRINUSE) {
				return fmt.Errorf("another program has port %d; choose one with --port", port)
			} else if err != nil {
				return err
			}
			defer func() { _ = socket.Close() }()
			if duration > 0 {
				_ = socket.SetReadDeadline(time.Now().Add(duration)) // it fails only on a closed socket
			}
			context.AfterFunc(ctx, func() { _ = socket.SetReadDeadline(time.Now()) })
			e.warn("listening on port %d; Ctrl-C ends it", port)
			heard := []datagram{}
			buffer := make([]byte, 1<<16)
			for n := uint(0); count == 0 || n < count; n++ {
				size, from, err := socket.ReadFromUDPAddrPort(buffer)
				if err != nil {
					break // its time is up
				}
				if d := (datagram{from, string(buffer[:size])}); e.json {
					heard = append(heard, d)
				} else if err := writeTable(e.stdout, func(t *table) { t.row(d.From, d.Message) }); err != nil {
					return err
				}
			}
			return report(e, map[string][]datagram{"datagrams": heard}, func(*table) {})
		})
	cmd.Flags().Uint16Var(&port, "port", geocastPort, "the UDP port")
	cmd.Flags().UintVarP(&count, "count", "c", 0, "stop after `N` datagrams")
	cmd.Flags().DurationVar(&duration, "duration", 0, "stop after this long, such as 10s")
	return cmd
}
