package embed

import (
	"math"
	"math/big"
)

// A point is a complex number of any precision. A result has that of its operands.
type point struct{ x, y *big.Float }

func add(a, b *big.Float) *big.Float { return new(big.Float).Add(a, b) }
func sub(a, b *big.Float) *big.Float { return new(big.Float).Sub(a, b) }
func mul(a, b *big.Float) *big.Float { return new(big.Float).Mul(a, b) }

func (p point) plus(q point) point  { return point{add(p.x, q.x), add(p.y, q.y)} }
func (p point) minus(q point) point { return point{sub(p.x, q.x), sub(p.y, q.y)} }
func (p point) conjugate() point    { return point{p.x, new(big.Float).Neg(p.y)} }

func (p point) times(q point) point {
	return point{sub(mul(p.x, q.x), mul(p.y, q.y)), add(mul(p.x, q.y), mul(p.y, q.x))}
}

func (p point) over(f *big.Float) point {
	return point{new(big.Float).Quo(p.x, f), new(big.Float).Quo(p.y, f)}
}

// norm is the square of the modulus.
func (p point) norm() *big.Float { return add(mul(p.x, p.x), mul(p.y, p.y)) }

// rough keeps 64 bits, and an exponent that a float64 could not.
func (p point) rough() point {
	return point{new(big.Float).SetPrec(64).Set(p.x), new(big.Float).SetPrec(64).Set(p.y)}
}

func (p point) complex() complex128 {
	x, _ := p.x.Float64()
	y, _ := p.y.Float64()
	return complex(x, y)
}

func log2(f *big.Float) float64 {
	mantissa := new(big.Float).SetPrec(64).Set(f)
	exponent := mantissa.MantExp(mantissa)
	value, _ := mantissa.Float64()
	return float64(exponent) + math.Log2(value)
}
