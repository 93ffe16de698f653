package lab_test

import (
	"context"
	"fmt"
	"io"
	"log"

	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/plan"
)

// A connection across Abilene outlives a node in the middle. In a test,
// lab.Start(t, "abilene") does the work of Open, Up and Down.
func Example() {
	ctx := context.Background()
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	p, err := plan.Open("abilene")
	check(err)
	l, err := lab.Up(ctx, p, lab.Options{})
	check(err)
	defer func() { check(l.Down()) }()

	listener, err := l.Listen("Seattle", "tcp", ":80")
	check(err)
	client, err := l.Dial(ctx, "New York", "tcp", "Seattle:80")
	check(err)
	server, err := listener.Accept()
	check(err)

	check(l.FailNode(ctx, "Denver", lab.Cut))
	_, err = io.WriteString(client, "still here")
	check(err)
	check(client.Close())
	message, err := io.ReadAll(server)
	check(err)
	fmt.Printf("%s\n", message)
	// Output: still here
}
