// Package rpc carries calls from a command to a running agent or lab, as JSON
// over HTTP on a Unix socket in a folder that only root can enter. Both ends are
// this program: the calls are no public interface.
package rpc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

const socketName = "control.sock"

// ErrNobody means that nothing listens in the folder.
var ErrNobody = errors.New("nothing is running")

// Forget removes the socket from a folder that the caller has locked.
func Forget(dir string) { _ = os.Remove(filepath.Join(dir, socketName)) }

// None is the request or the answer of a call that has none.
type None struct{}

// through calls f with a short name for the socket, since one may have only 108 bytes.
func through[T any](dir string, f func(socket string) (T, error)) (result T, err error) {
	folder, err := os.Open(dir)
	if err != nil {
		return result, err
	}
	defer func() { _ = folder.Close() }()
	return f(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), socketName))
}

// Serve answers calls in a folder that the caller has locked, until it is stopped.
// Stopping cancels the calls in hand, and waits for their answers.
func Serve(dir string, calls *http.ServeMux) (stop func(), err error) {
	path := filepath.Join(dir, socketName)
	Forget(dir) // a dead process's
	listener, err := through(dir, func(socket string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	})
	if err != nil {
		return nil, fmt.Errorf("listening on %s: %w", path, err)
	}
	listener.SetUnlinkOnClose(false)
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	server := &http.Server{
		Handler:           calls,
		ReadHeaderTimeout: time.Minute,
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}
	go func() { _ = server.Serve(listener) }()
	return func() {
		cancel()
		patience, done := context.WithTimeout(context.Background(), 5*time.Second)
		defer done()
		_ = server.Shutdown(patience)
		_ = server.Close()
	}, nil
}

// A Stream names a call that has many answers.
type Stream[Request, Answer any] string

// Handle serves the call. The caller learns of an error only before the first answer.
func (s Stream[Request, Answer]) Handle(calls *http.ServeMux, serve func(context.Context, Request, func(Answer) error) error) {
	calls.HandleFunc("POST /"+string(s), func(w http.ResponseWriter, r *http.Request) {
		var request Request
		body, err := io.ReadAll(r.Body) // to its end, or a caller that leaves is not noticed
		if err == nil {
			err = json.Unmarshal(body, &request)
		}
		answered := false
		if err == nil {
			err = serve(r.Context(), request, func(answer Answer) error {
				answered = true
				return errors.Join(json.NewEncoder(w).Encode(answer), http.NewResponseController(w).Flush())
			})
		}
		if err != nil && !answered {
			http.Error(w, err.Error(), http.StatusConflict)
		}
	})
}

// Do makes the call, and passes each answer to take until that returns an error.
func (s Stream[Request, Answer]) Do(ctx context.Context, dir string, request Request, take func(Answer) error) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	response, err := post(ctx, dir, string(s), body)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(response.Body)
		return errors.New(strings.TrimSpace(string(text)))
	}
	for answers := json.NewDecoder(response.Body); ; {
		var answer Answer
		if err := answers.Decode(&answer); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("the answer broke off: %w", err)
		}
		if err := take(answer); err != nil {
			return err
		}
	}
}

func post(ctx context.Context, dir, name string, body []byte) (*http.Response, error) {
	conn, err := through(dir, func(socket string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	})
	switch {
	case errors.Is(err, os.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, ErrNobody
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("%s is root's alone; run this with sudo", dir)
	case err != nil:
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://spinney/"+name, bytes.NewReader(body))
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	transport := http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return conn, nil },
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("the process that was asked ended before it answered (%w)", err)
	}
	return response, nil
}

// A Call names a call that has one answer.
type Call[Request, Answer any] string

// Handle serves the call.
func (c Call[Request, Answer]) Handle(calls *http.ServeMux, serve func(context.Context, Request) (Answer, error)) {
	Stream[Request, Answer](c).Handle(calls, func(ctx context.Context, request Request, send func(Answer) error) error {
		answer, err := serve(ctx, request)
		if err != nil {
			return err
		}
		return send(answer)
	})
}

// Do makes the call.
func (c Call[Request, Answer]) Do(ctx context.Context, dir string, request Request) (answer Answer, err error) {
	err = Stream[Request, Answer](c).Do(ctx, dir, request, func(only Answer) error {
		answer = only
		return nil
	})
	return answer, err
}
