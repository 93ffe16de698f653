package labd

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
)

// An Order tells the daemon what to build.
type Order struct {
	Name               string
	Plan               []byte
	Join, Seal, Invite bool
	ProbeInterval      time.Duration
	ProbeMisses        int
	Geocast            *agent.GeocastConfig
}

// News is what the daemon says until the lab is up, or has failed.
type news struct {
	Done, Total int
	Up          bool
	Error       string
}

// Start runs this program with args, which must lead to Serve, and returns once
// the lab forwards. If this process ends first, however it ends, so does the lab.
func Start(ctx context.Context, args []string, order Order, progress func(done, total int)) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	daemon := exec.Command(self, args...)
	daemon.Dir = "/"
	daemon.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	stdin, errIn := daemon.StdinPipe()
	stdout, errOut := daemon.StdoutPipe()
	if err := errors.Join(errIn, errOut, daemon.Start()); err != nil {
		return fmt.Errorf("starting the lab's process: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = stdin.Close() })()
	_ = json.NewEncoder(stdin).Encode(order) // if it has ended, that shows below
	for reports := json.NewDecoder(stdout); ; {
		var n news
		switch err := reports.Decode(&n); {
		case err != nil:
			return errors.Join(fmt.Errorf("the lab's process ended (%w)", daemon.Wait()), clean(order.Name))
		case n.Error != "":
			_ = daemon.Wait()
			return errors.New(n.Error)
		case n.Up:
			if _, err := stdin.Write([]byte(keep)); err == nil {
				return nil
			}
		default:
			progress(n.Done, n.Total)
		}
	}
}

// keep is the starter's last word. Without it, the daemon takes the lab down.
const keep = "keep"

// Serve is the daemon. It ends when its lab is taken down, or with ctx.
func Serve(ctx context.Context, stdin io.Reader, stdout io.Writer) error {
	signal.Ignore(syscall.SIGPIPE) // a starter that has gone must not stop the cleaning up
	ctx, end := context.WithCancel(ctx)
	defer end()
	var (
		order Order
		mu    sync.Mutex
	)
	orders := json.NewDecoder(stdin)
	if err := orders.Decode(&order); err != nil {
		return err
	}
	go func() {
		if rest, _ := io.ReadAll(io.MultiReader(orders.Buffered(), stdin)); string(rest) != "\n"+keep {
			end()
		}
	}()
	tell := func(n news) {
		mu.Lock()
		defer mu.Unlock()
		_ = json.NewEncoder(stdout).Encode(n)
	}
	err := run(ctx, end, order, tell)
	if err != nil {
		tell(news{Error: err.Error()})
	}
	return err
}

func run(ctx context.Context, end func(), order Order, tell func(news)) (err error) {
	p, errPlan := plan.Unmarshal(order.Plan)
	dir, errDir := fabric.Dir(order.Name)
	if err := errors.Join(errPlan, errDir); err != nil {
		return err
	}
	l, err := lab.Up(ctx, p, lab.Options{
		Name:          order.Name,
		Join:          order.Join,
		Seal:          order.Seal,
		Invite:        order.Invite,
		ProbeInterval: order.ProbeInterval,
		ProbeMisses:   order.ProbeMisses,
		Geocast:       order.Geocast,
		Log:           slog.New(slog.NewTextHandler(logFile(filepath.Join(dir, "log")), nil)),
		Progress:      func(done, total int) { tell(news{Done: done, Total: total}) },
	})
	if errors.Is(err, fabric.ErrInUse) {
		return fmt.Errorf("%w; take it down, or choose another --name", err)
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Down()) }()
	debug.FreeOSMemory() // loading takes more than running does
	s := server{l, dir}
	if err := s.writeHosts(); err != nil {
		return err
	}
	stop, err := rpc.Serve(dir, s.calls(end))
	if err != nil {
		return err
	}
	defer stop()
	tell(news{Up: true})
	<-ctx.Done()
	return nil
}

// A logFile is opened for each line, since its folder comes and goes with the lab.
type logFile string

func (path logFile) Write(line []byte) (int, error) {
	file, err := os.OpenFile(string(path), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return 0, err
	}
	size, err := file.Write(line)
	return size, errors.Join(err, file.Close())
}

// Down takes a lab down, or cleans up after one whose process was killed. It
// reports whether there was either.
func Down(ctx context.Context, name string) (existed bool, err error) {
	dir, err := fabric.Dir(name)
	if err != nil {
		return false, err
	}
	if _, err = downCall.Do(ctx, dir, rpc.None{}); !errors.Is(err, rpc.ErrNobody) {
		return true, err
	}
	_, err = os.Stat(dir)
	existed = err == nil
	if err = clean(name); errors.Is(err, fabric.ErrInUse) {
		err = fmt.Errorf("the lab %q is still coming up, or belongs to a program that is running; stop that", name)
	}
	return existed, err
}

func clean(name string) error {
	f, err := fabric.New(name)
	if err != nil {
		return err
	}
	return f.Remove()
}
