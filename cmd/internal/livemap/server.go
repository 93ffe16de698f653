package livemap

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"
)

const maxAction = 64 << 10 // bytes

//go:embed page
var files embed.FS

// Serve shows a network at an address until the context ends. It calls ready with the page's URL.
func Serve(ctx context.Context, source Source, address string, ready func(url string) error) error {
	w, err := newWatcher(ctx, source)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	defer func() { _ = listener.Close() }()
	if err := ready("http://" + listener.Addr().String() + "/"); err != nil {
		return err
	}
	ownName, _, _ := net.SplitHostPort(address) // Listen has checked it
	server := &http.Server{Handler: guard(ownName, w.routes()), ReadHeaderTimeout: 10 * time.Second}

	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	running.Go(func() {
		w.run(ctx)
		_ = server.Close()
	})
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (w *watcher) routes() *http.ServeMux {
	page, _ := fs.Sub(files, "page") // the name is valid
	routes := http.NewServeMux()
	routes.Handle("GET /", http.FileServerFS(page))
	routes.Handle("GET /news", answer(func(r *http.Request) (news, error) {
		return w.newsSince(r.FormValue("known")), nil
	}))
	routes.Handle("GET /find", answer(func(r *http.Request) (string, error) {
		return find(r.Context(), w.current().reading, r.FormValue("text"))
	}))
	routes.Handle("GET /prefixes", answer(func(r *http.Request) (prefixList, error) {
		return prefixesOf(r.Context(), w.current().reading, r.FormValue("name"))
	}))
	routes.Handle("GET /node", answer(func(r *http.Request) (details, error) {
		return detailsOf(w.current().reading, r.FormValue("name"))
	}))
	routes.Handle("GET /tree", answer(func(r *http.Request) (tree, error) {
		number, err := strconv.Atoi(r.FormValue("number"))
		if err != nil {
			return tree{}, err
		}
		return treeOf(w.current().reading, number)
	}))
	// A trace sends a packet, so it is no GET.
	routes.Handle("POST /path", answer(func(r *http.Request) (Path, error) {
		return w.source.Trace(r.Context(), w.current().reading, r.FormValue("from"), r.FormValue("to"))
	}))
	if actor, acts := w.source.(Actor); acts {
		routes.Handle("POST /act", answer(func(r *http.Request) (a Action, err error) {
			if err := json.NewDecoder(r.Body).Decode(&a); err != nil {
				return a, err
			}
			// A page that closes must not leave a lab half healed.
			return a, actor.Act(context.WithoutCancel(r.Context()), a)
		}))
	}
	return routes
}

// answer sends what a function returns as JSON, or its error as text.
func answer[T any](ask func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, maxAction)
		document, err := ask(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(document) // it fails only if the page has gone
	}
}

// news is polled for. A stream would hold one of the six connections that a browser allows all its tabs.
type news struct {
	Version string `json:"version"`
	AgeMS   int64  `json:"age_ms"` // of the reading
	Frame   *frame `json:"frame"`  // null if the page has this version
}

func (w *watcher) newsSince(known string) news {
	s := w.look()
	n := news{Version: s.version, AgeMS: time.Since(s.at).Milliseconds()}
	if known != s.version {
		_, s.frame.CanAct = w.source.(Actor)
		n.Frame = &s.frame
	}
	return n
}
