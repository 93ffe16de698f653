package nic

import "testing"

func TestAdviceOnQueues(t *testing.T) {
	for _, c := range []struct {
		driver string
		queues Queues
		cure   string
	}{
		{"mlx5_core", Queues{8, 63}, "ethtool -L eth0 combined 16"},
		{"i40e", Queues{16, 64}, ""},
		{"i40e", Queues{4, 8}, "ethtool -L eth0 combined 8, and keep interrupts and senders on CPUs 0 to 7"},
		{"ena", Queues{8, 8}, "ethtool -L eth0 combined 4"},
		{"gve", Queues{4, 8}, ""},
		{"ice", Queues{1, 64}, ""},
	} {
		if problem, cure := c.queues.Advise("eth0", c.driver, 16); cure != c.cure || (problem == "") != (cure == "") {
			t.Errorf("%+v: %q, %q", c, problem, cure)
		}
	}
}
