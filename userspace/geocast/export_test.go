package geocast

// Sign makes a fresh frame with any contents, as a router with a fault might.
func (r *Router) Sign(port, part, parts int, routes []byte) []byte {
	return r.frame(port, r.sessions[port].theirs, part, parts, routes).Frame
}

var Encode = encode
