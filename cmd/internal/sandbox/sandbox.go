// Package sandbox explains the refusals that come of the limits in packaging/spinney.service. The service
// runs as root, so an operator does not expect them, and the same command works in a shell.
package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/spinney-net/spinney/internal/privilege"
)

// hidden has the folders that the unit hides, with the setting that does so.
var hidden = map[string]string{
	"/home/": "ProtectHome", "/root/": "ProtectHome", "/run/user/": "ProtectHome",
	"/tmp/": "PrivateTmp", "/var/tmp/": "PrivateTmp",
}

// isService reports whether systemd started this very process, and not only a shell above it.
func isService() bool { return os.Getenv("SYSTEMD_EXEC_PID") == strconv.Itoa(os.Getpid()) }

// ExplainReading adds the cause and the cure to the error of a file that could not be opened, if it knows them.
func ExplainReading(err error) error {
	failure, ok := errors.AsType[*fs.PathError](err)
	denied := errors.Is(err, fs.ErrPermission)
	if !ok || !denied && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if folder, setting := hiderOf(failure.Path); setting != "" {
		return fmt.Errorf("%w; the service does not see %s (%s), so keep the file in /etc/spinney", err, folder, setting)
	}
	if path, owner := othersPart(failure.Path); denied && owner != 0 && os.Geteuid() == 0 && !privilege.Has(privilege.AnyFile) {
		return fmt.Errorf("%w; user %d owns %s, and the agent may not open other users' files, so run `chown root %[3]s`", err, owner, path)
	}
	return err
}

// ExplainWriting is ExplainReading for a file that was to be changed.
func ExplainWriting(err error) error {
	failure, ok := errors.AsType[*fs.PathError](err)
	switch {
	case !ok || !errors.Is(err, syscall.EROFS) || !isService():
		return ExplainReading(err)
	case failure.Path == "/etc/hosts":
		return fmt.Errorf("%w; the service may write only the file that was there when it started, so run `systemctl restart spinney`", err)
	default:
		return fmt.Errorf("%w; make the file, add ReadWritePaths=%s with `systemctl edit spinney`, and restart the service", err, failure.Path)
	}
}

func hiderOf(path string) (folder, setting string) {
	target, _ := os.Readlink(path) // it need not be a link
	for folder, setting := range hidden {
		if isService() && (strings.HasPrefix(path, folder) || strings.HasPrefix(target, folder)) {
			return filepath.Clean(folder), setting
		}
	}
	return "", ""
}

// othersPart returns the file, or the folder that cannot be entered on the way to it, with its owner.
func othersPart(path string) (part string, owner uint32) {
	for ; path != filepath.Dir(path); path = filepath.Dir(path) {
		if info, err := os.Stat(path); err == nil {
			return path, info.Sys().(*syscall.Stat_t).Uid
		}
	}
	return "", 0
}

// CheckPort refuses one on which the kernel would not let this process listen. Port 0 is any.
func CheckPort(flag string, port uint16) error {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/ip_unprivileged_port_start") // then the kernel will say
	least, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	if port == 0 || int(port) >= least || privilege.Has(privilege.LowPorts) {
		return nil
	}
	return fmt.Errorf("%s: port %d needs CAP_NET_BIND_SERVICE, which the agent lacks; grant that, or choose a port from %d on", flag, port, least)
}
