package cipher

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/spinney-net/spinney/internal/fixture"
)

func TestVerifierBudget(t *testing.T) {
	const budget = 8000
	for _, name := range []string{"seal", "open", "reseal"} {
		program := load(t, name)
		info, err := program.Info()
		fixture.Check(t, err)
		count, _ := info.VerifiedInstructions()
		t.Logf("%s: %s", name, strings.TrimSpace(program.VerifierLog))
		if count == 0 || count > budget {
			t.Errorf("%s takes %d instructions, for a budget of %d", name, count, budget)
		}
	}
}

// BenchmarkSeal takes turns with x/crypto, and compares the best turn of each. It includes both copies of the text.
func BenchmarkSeal(b *testing.B) {
	const turn = 50
	seal := load(b, "seal")
	for _, size := range []int{64, 512, 1400, 9000} {
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			m := randomMessage(0, size)
			aead, err := chacha20poly1305.New(m.key())
			fixture.Check(b, err)
			out := make([]byte, 0, size+aead.Overhead())
			ours, theirs := time.Hour, time.Hour
			for b.Loop() {
				_, each, err := seal.Benchmark(m, turn, nil)
				fixture.Check(b, err)
				ours = min(ours, each)
				for range 10 { // the first are slow, while the vector units wake
					started := time.Now()
					for range turn {
						aead.Seal(out, m.nonce(), m.text(), m.associated())
					}
					theirs = min(theirs, time.Since(started)/turn)
				}
			}
			b.ReportMetric(float64(ours), "ns/op")
			b.ReportMetric(float64(theirs), "x/crypto-ns/op")
			b.ReportMetric(float64(ours)/float64(theirs), "ratio")
		})
	}
}
