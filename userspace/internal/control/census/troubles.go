package census

import (
	"fmt"
	"strings"
	"time"
)

// troublesOf puts the gravest first.
func troublesOf(p Picture) []string {
	troubles := []string{}
	states := map[string]string{}
	named := map[string][]string{}
	var since time.Time
	for _, n := range p.Nodes {
		states[n.Name] = n.State
		named[n.State] = append(named[n.State], n.Name)
		if n.State == Missing && (since.IsZero() || n.Since.Before(since)) {
			since = n.Since
		}
	}
	say := func(state, format string) {
		if len(named[state]) > 0 {
			troubles = append(troubles, fmt.Sprintf(format, List(named[state])))
		}
	}
	say(Missing, "missing"+sinceText(since)+": %s; start each, or mend the way to it, or `spinney forget` one that is gone for good")
	say(Silent, "no answer from %s; an agent there or on the way has stopped or hangs, so restart it")
	for _, l := range p.Links {
		isMissed := states[l.A] != Missing && states[l.B] != Missing && states[l.A] != Left && states[l.B] != Left
		// A link that has never worked may be why its node is missing.
		if text := l.trouble(); text != "" && (isMissed || l.Since.IsZero()) {
			troubles = append(troubles, text)
		}
	}
	troubles = append(troubles, ownWords(p.Nodes)...)
	say(Drained, "drained: %s; run `spinney drain --undo` there once the work is done")
	return troubles
}

func (l Link) trouble() string {
	name := fmt.Sprintf("the link %s - %s", l.End(0), l.End(1))
	switch {
	case l.carries() || l.State == pending:
		return ""
	case l.State == lossy:
		return fmt.Sprintf("%s loses %.0f%% of its probes; check its cable, its ports or its provider", name, 100*l.Loss)
	case l.State == Flapping:
		return fmt.Sprintf("%s is flapping, with %d failures so far; check its cable, its ports or its provider", name, l.Flaps)
	case l.Since.IsZero():
		return fmt.Sprintf("%s is out, as %s: %s", name, l.State, l.Detail)
	}
	return fmt.Sprintf("%s is down%s (%s); mend it, or if it is gone for good, `spinney forget` either end",
		name, sinceText(l.Since), strings.TrimSuffix(l.State+": "+l.Detail, ": "))
}

// End names A or B, with its interface if it has one.
func (l Link) End(side int) string {
	name := [2]string{l.A, l.B}[side]
	if l.Interfaces[side] == "" {
		return name
	}
	return fmt.Sprintf("%s (%s)", name, l.Interfaces[side])
}

func sinceText(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return " since " + t.UTC().Format("2006-01-02 15:04:05 UTC")
}

// ownWords gives each trouble once, with the nodes that have it.
func ownWords(nodes []Node) (troubles []string) {
	var texts []string
	who := map[string][]string{}
	for _, n := range nodes {
		for _, text := range n.Troubles {
			if who[text] == nil {
				texts = append(texts, text)
			}
			who[text] = append(who[text], n.Name)
		}
	}
	for _, text := range texts {
		troubles = append(troubles, fmt.Sprintf("on %s: %s", List(who[text]), text))
	}
	return troubles
}

// List names a few, and counts the rest.
func List(names []string) string {
	const most = 8
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
