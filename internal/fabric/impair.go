package fabric

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/jumbo"
)

// Frames that XDP redirects pass no qdisc, so netem could not touch them. Instead a detour
// program at the receiving end hands Spinney's frames to a relay in this process. That sends
// them over the wire again, later or never. The first byte of the EtherType tells which time it is.
const (
	etherTypeAt = 12
	firstTime   = 0x88
	toRelay     = 0x98
	fromRelay   = 0xa8

	// longestQueue is how long a frame may wait for a rate, before those after it are dropped.
	longestQueue = 200 * time.Millisecond
	mostHeld     = 1 << 16
)

// relayed are the second bytes of the EtherTypes of data and of the control plane.
var relayed = []uint16{0xb5, 0xb6}

// An Impairment is what a wire does to frames, each way. The zero value is nothing.
type Impairment struct {
	Loss  float64 // from 0 to 1
	Delay time.Duration
	Rate  int64 // in bits a second
	MTU   int   // of a hop in the middle
}

// A relay carries the frames of one direction.
type relay struct {
	Impairment
	files   []*os.File
	out     int // the sending end's socket
	ifindex int
	held    chan heldFrame
	done    chan struct{}
	running sync.WaitGroup

	mu        sync.Mutex
	random    *rand.Rand
	busyUntil time.Time
}

type heldFrame struct {
	data []byte
	due  time.Time
}

// Impair replaces what the wire did before. Unsilence ends it. Its ends must run programs.
func (w Wire) Impair(how Impairment) error {
	err := w.Unsilence()
	for side, to := range w {
		if err == nil {
			err = to.impair(w[1-side], how)
		}
	}
	if err != nil {
		return errors.Join(fmt.Errorf("impairing a link: %w", err), w.Unsilence())
	}
	return nil
}

func (e *End) impair(from *End, how Impairment) error {
	r := &relay{
		Impairment: how,
		held:       make(chan heldFrame, mostHeld),
		done:       make(chan struct{}),
		random:     rand.New(rand.NewPCG(1, uint64(e.MAC[len(e.MAC)-1]))),
	}
	err := from.Do(func(iface netlink.Link) (err error) {
		r.ifindex = iface.Attrs().Index
		r.out, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return err
	}
	r.running.Go(r.send)
	err = e.Do(func(iface netlink.Link) (err error) {
		if err := r.listen(iface.Attrs().Index); err != nil {
			return err
		}
		e.muzzle, err = newDetour(iface.Attrs())
		return err
	})
	if err != nil {
		r.stop()
		return err
	}
	e.muzzle.relay = r
	return nil
}

func newDetour(iface *netlink.LinkAttrs) (*muzzle, error) {
	if iface.Xdp == nil || !iface.Xdp.Attached {
		return nil, errors.New("it runs no program")
	}
	m, err := findAttachment(iface.Index, ebpf.ProgramID(iface.Xdp.ProgId))
	if err != nil {
		return nil, err
	}
	m.behind, err = ebpf.NewMap(&ebpf.MapSpec{
		Name: "behind", Type: ebpf.ProgramArray, KeySize: 4, ValueSize: 4, MaxEntries: 1,
		Contents: []ebpf.MapKV{{Key: uint32(0), Value: m.replaced}},
	})
	if err != nil {
		return nil, errors.Join(err, m.remove())
	}
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Name:         "impair",
		Type:         ebpf.XDP,
		AttachType:   ebpf.AttachXDP,
		License:      "Dual MIT/GPL",
		Flags:        jumbo.ProgramFlags(),
		Instructions: detour(m.behind),
	})
	if err == nil {
		err = errors.Join(m.link.Update(program), program.Close())
	}
	if err != nil {
		return nil, errors.Join(err, m.remove())
	}
	return m, nil
}

func detour(behind *ebpf.Map) asm.Instructions {
	return asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, 0, asm.Word), // the frame's start
		asm.LoadMem(asm.R3, asm.R1, 4, asm.Word), // and its end
		asm.Mov.Reg(asm.R4, asm.R2),
		asm.Add.Imm(asm.R4, etherTypeAt+2),
		asm.JGT.Reg(asm.R4, asm.R3, "pass"),
		asm.LoadMem(asm.R4, asm.R2, etherTypeAt+1, asm.Byte),
		asm.JLT.Imm(asm.R4, int32(relayed[0]), "onward"),
		asm.JGT.Imm(asm.R4, int32(relayed[1]), "onward"),
		asm.LoadMem(asm.R4, asm.R2, etherTypeAt, asm.Byte),
		asm.JEq.Imm(asm.R4, firstTime, "divert"),
		asm.JNE.Imm(asm.R4, fromRelay, "onward"),
		asm.StoreImm(asm.R2, etherTypeAt, firstTime, asm.Byte),
		asm.LoadMapPtr(asm.R2, behind.FD()).WithSymbol("onward"),
		asm.Mov.Imm(asm.R3, 0),
		asm.FnTailCall.Call(),
		asm.Ja.Label("pass"),
		asm.StoreImm(asm.R2, etherTypeAt, toRelay, asm.Byte).WithSymbol("divert"),
		asm.Mov.Imm(asm.R0, xdpPass).WithSymbol("pass"),
		asm.Return(),
	}
}

func (r *relay) listen(ifindex int) error {
	for _, low := range relayed {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		file := os.NewFile(uintptr(fd), "relay")
		r.files = append(r.files, file)
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20) // a smaller one only loses more of a burst
		address := &unix.SockaddrLinklayer{Ifindex: ifindex, Protocol: bits.ReverseBytes16(toRelay<<8 | low)}
		if err := unix.Bind(fd, address); err != nil {
			return err
		}
		r.running.Go(func() { r.receive(file) })
	}
	return nil
}

func (r *relay) receive(file *os.File) {
	for frame := make([]byte, 1<<16); ; {
		size, err := file.Read(frame)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if err == nil {
			r.hold(frame[:size])
		}
	}
}

func (r *relay) hold(frame []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	tooLarge := r.MTU > 0 && len(frame) > etherTypeAt+2+r.MTU
	if tooLarge || r.random.Float64() < r.Loss || r.busyUntil.Sub(now) > longestQueue {
		return
	}
	if r.busyUntil.Before(now) {
		r.busyUntil = now
	}
	if r.Rate > 0 {
		r.busyUntil = r.busyUntil.Add(time.Duration(8*len(frame)) * time.Second / time.Duration(r.Rate))
	}
	select {
	case r.held <- heldFrame{bytes.Clone(frame), r.busyUntil.Add(r.Delay)}:
	default:
	}
}

func (r *relay) send() {
	for {
		select {
		case <-r.done:
			return
		case frame := <-r.held:
			time.Sleep(time.Until(frame.due))
			frame.data[etherTypeAt] = fromRelay
			_ = unix.Sendto(r.out, frame.data, 0, &unix.SockaddrLinklayer{Ifindex: r.ifindex}) // the wire may be cut too
		}
	}
}

// stop loses the frames that are held.
func (r *relay) stop() {
	close(r.done)
	for _, file := range r.files {
		_ = file.Close()
	}
	r.running.Wait()
	_ = unix.Close(r.out)
}
