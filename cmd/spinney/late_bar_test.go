package main

import (
	"strings"
	"testing"
)

func TestABarIsDrawnOnlyBetweenShowAndFinish(t *testing.T) {
	var screen strings.Builder
	bar := &lateBar{file: &screen, what: "packet"}
	bar.update(1, 4)
	if screen.Len() > 0 {
		t.Errorf("too soon: %q", &screen)
	}
	bar.show()
	if !strings.Contains(screen.String(), "25%") {
		t.Errorf("shown: %q", &screen)
	}
	bar.finish()
	screen.Reset()
	bar.update(4, 4)
	if screen.Len() > 0 {
		t.Errorf("too late: %q", &screen)
	}
}
