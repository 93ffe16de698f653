package livemap

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

const contentPolicy = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// guard keeps other sites in the user's browser from reading the map, or acting through it.
// ownName is the host that the user asked to listen on.
func guard(ownName string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		switch {
		case !isOwnHost(r.Host, ownName):
			http.Error(w, "The map answers only to an IP address, to localhost, and to the name in --listen.",
				http.StatusForbidden)
		case isFromOtherSite(r):
			http.Error(w, "The map takes no request from another site. Type its address into the browser.",
				http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// isOwnHost refuses other names, since a site can make its own name resolve to this address.
func isOwnHost(hostAndPort, ownName string) bool {
	name := (&url.URL{Host: hostAndPort}).Hostname()
	if _, err := netip.ParseAddr(name); err == nil {
		return true
	}
	return name != "" && (strings.EqualFold(name, "localhost") || strings.EqualFold(name, ownName))
}

// isFromOtherSite goes by two headers that a page cannot forge. A program such as curl sends neither.
func isFromOtherSite(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" && origin != "http://"+r.Host {
		return true
	}
	site := r.Header.Get("Sec-Fetch-Site")
	return site != "" && site != "same-origin" && site != "none"
}
