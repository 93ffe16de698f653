package hostsfile

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/fixture"
)

const amsBlock = "# BEGIN spinney: the network's members; changes to this block are lost\n10.0.0.1 ams\nfd00::1 ams\n# END spinney\n"

func named(names ...string) (hosts []Host) {
	for _, name := range names {
		hosts = append(hosts, Host{name, netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("fd00::1")})
	}
	return hosts
}

func fileWith(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "hosts")
	fixture.Check(t, os.WriteFile(path, []byte(text), 0o640))
	return path
}

func expectAfter(t *testing.T, path string, hosts []Host, want string) []Omission {
	t.Helper()
	omitted, err := Update(path, hosts, "Machine")
	if got, _ := os.ReadFile(path); string(got) != want || err != nil {
		t.Errorf("got %q, %v\nwant %q", got, err, want)
	}
	return omitted
}

func TestTheRestOfTheFileStays(t *testing.T) {
	const old = "# BEGIN spinney\r\n10.9.9.9 ams\r\n  # END spinney\r\n"
	for _, c := range []struct{ before, block, after string }{
		{"", "", ""},
		{"127.0.0.1 localhost\n\n\n", "", ""},
		{"\ufeff::1\tlocalhost \r\n# caf\xe9 ams\r\n", "", "192.0.2.1 unended"},
		{"# BEGIN spinney's friend\n", old, "\n192.0.2.1 later\n"},
		{"\ufeff", old, ""},
	} {
		path := fileWith(t, c.before+c.block+c.after)
		_, err := Update(path, named("ams", "fra", "lon"), "")
		fixture.Check(t, err)
		expectAfter(t, path, named("ams"), c.before+amsBlock+c.after)
		expectAfter(t, path, nil, c.before+c.after)
	}
}

func TestOnlySafeNamesAreTaken(t *testing.T) {
	const own = "192.0.2.1 printer.example. DB # ams\n"
	for _, name := range []string{
		"localhost", "LocalHost", "ip6-loopback", "wpad", "_gateway", "bank.example", "fra.", "db", "machine", "AMS",
		"7", "0x7f", "", "New York", "x\n192.0.2.9 bank", "x#", "-x", "\u212aoeln", strings.Repeat("x", 64),
	} {
		omitted := expectAfter(t, fileWith(t, own), named(name, "ams"), own+amsBlock)
		if len(omitted) != 1 || omitted[0].Name != name {
			t.Errorf("%q: %v", name, omitted)
		}
	}
	expectAfter(t, fileWith(t, own), named("Ams"), own+amsBlock)
}

func TestADamagedFileIsLeftAlone(t *testing.T) {
	for text, want := range map[string]string{
		"\n# BEGIN spinney\n192.0.2.1 mine\n": "begins on line 2",
		"# END spinney\n":                     "line 1",
		amsBlock + amsBlock:                   "line 5",
		"\xff\xfe1\x002\x00":                  "not plain text",
	} {
		path := fileWith(t, text)
		_, err := Update(path, named("fra"), "")
		if got, _ := os.ReadFile(path); string(got) != text || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q became %q: %v", text, got, err)
		}
	}
	if _, err := Update(t.TempDir(), named("fra"), ""); err == nil {
		t.Error("a folder was taken")
	}
	expectAfter(t, filepath.Join(t.TempDir(), "missing"), named("ams"), amsBlock)
}

// ownMounts gives the test's thread mounts of its own, which end with it.
func ownMounts(t *testing.T) {
	fixture.NeedRoot(t)
	runtime.LockOSThread()
	fixture.Check(t, unix.Unshare(unix.CLONE_NEWNS))
	fixture.Check(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
}

func mount(t *testing.T, source, target, kind string, flags uintptr, options string) {
	fixture.Check(t, unix.Mount(source, target, kind, flags, options))
	t.Cleanup(func() { fixture.Check(t, unix.Unmount(target, 0)) })
}

func TestTheFileStaysTheSameFile(t *testing.T) {
	ownMounts(t)
	source := fileWith(t, "# mine\n")
	mounted := fileWith(t, "")
	link := mounted + ".link"
	fixture.Check(t, errors.Join(os.Chown(source, 12, 34), os.Chmod(source, 0o604), os.Symlink(mounted, link)))
	mount(t, source, mounted, "", unix.MS_BIND, "")
	expectAfter(t, link, named("ams"), "# mine\n"+amsBlock)
	var stat unix.Stat_t
	fixture.Check(t, unix.Stat(source, &stat))
	text, _ := os.ReadFile(source)
	if target, _ := os.Readlink(link); target != mounted || stat.Uid != 12 || stat.Gid != 34 || stat.Mode&0o777 != 0o604 || !strings.Contains(string(text), "ams") {
		t.Errorf("%q, %+v, %q", target, stat, text)
	}
}

func TestAFullDiskLeavesTheFileAsItWas(t *testing.T) {
	ownMounts(t)
	dir := t.TempDir()
	mount(t, "tmpfs", dir, "tmpfs", 0, "nr_blocks=1")
	path := filepath.Join(dir, "hosts")
	text := amsBlock + strings.Repeat("#", os.Getpagesize()-len(amsBlock)-5)
	fixture.Check(t, os.WriteFile(path, []byte(text), 0o644))
	_, err := Update(path, named("ams", "fra"), "")
	if got, _ := os.ReadFile(path); string(got) != text || !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("%v, and it has %q", err, got)
	}
}

func TestAKeeperSeesChangesOnceTheFileHasRested(t *testing.T) {
	t.Parallel()
	edited := &Keeper{Path: fileWith(t, amsBlock)}
	outgrown := &Keeper{Path: fileWith(t, amsBlock)}
	for _, k := range []*Keeper{edited, outgrown} {
		fixture.Eventually(t, "the file has rested", func() bool {
			_, err := k.Keep(named("ams"), "")
			return err == nil && k.stamp != stamp{}
		})
	}
	fixture.Check(t, os.WriteFile(edited.Path, nil, 0o600))
	for k, name := range map[*Keeper]string{edited: "ams", outgrown: "fra"} {
		_, err := k.Keep(named(name), "")
		if got, _ := os.ReadFile(k.Path); !strings.Contains(string(got), name) || err != nil {
			t.Errorf("%q, %v", got, err)
		}
	}
}
