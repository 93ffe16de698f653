package loader

import (
	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/jumbo"
)

// specFor returns a copy of the programs and maps that holds tables of one shape.
func specFor(shape bpf.Shape) (*ebpf.CollectionSpec, error) {
	spec, err := baseSpec()
	if err != nil {
		return nil, err
	}
	word := sizeOf[uint32]()
	bucketBytes := sizeOf[uint32]() << shape.BucketBits
	constants := map[string]int{
		"shape_trees": shape.Trees, "shape_labels": shape.Labels, "shape_modes": int(shape.Modes),
		"shape_bucket_shift": 32 - shape.BucketBits, "shape_bucket_bits": shape.BucketBits,
		"shape_range_mask": shape.Ranges - 1, "shape_port_mask": shape.Ports - 1, "shape_link_mask": shape.Links - 1,
		"shape_bank_mask": shape.Banks - 1, "shape_wide": 0, "shape_profile_steps": shape.ProfileSteps,
		"shape_span_mask": shape.Intervals - 1, "shape_share_bits": shape.ShareBits,
	}
	if shape.Wide {
		constants["shape_wide"] = 1
	}
	setConstants(spec, constants)
	for name, size := range map[string]int{
		".data.buckets":      shape.Labels*bucketBytes + word,
		".data.ends":         shape.Ranges * word,
		".data.groups":       shape.Ranges * sizeOf[bpf.Group](),
		".data.banks":        shape.Banks * sizeOf[bpf.Bank](),
		".data.bearings":     shape.Ranges * sizeOf[bpf.Bearing](),
		".data.neighbours":   shape.Ports * sizeOf[bpf.Neighbour](),
		".data.profiles":     shape.Ports * shape.Labels * sizeOf[bpf.Profile](),
		".data.spans":        shape.Intervals * sizeOf[bpf.Span](),
		".data.shares":       shape.Ports << shape.ShareBits * word,
		".data.last_resorts": shape.Ports * word,
		".data.links":        shape.Links * sizeOf[bpf.Link](),
	} {
		spec.Maps[name].ValueSize = uint32(size)
	}
	spec.Maps["bypasses"].MaxEntries = uint32(shape.Bypasses)
	return spec, nil
}

// setConstants writes numbers into the instructions that name them.
func setConstants(spec *ebpf.CollectionSpec, constants map[string]int) {
	for _, program := range spec.Programs {
		for i, ins := range program.Instructions {
			if !ins.OpCode.IsDWordLoad() {
				continue
			}
			if value, ok := constants[ins.Reference()]; ok {
				program.Instructions[i].Constant = int64(value)
			}
		}
	}
}

// baseSpec returns a copy whose data sections start as zeros and can be resized.
func baseSpec() (*ebpf.CollectionSpec, error) {
	spec, err := bpf.Spec()
	if err != nil {
		return nil, err
	}
	return loadable(spec), nil
}

func loadable(spec *ebpf.CollectionSpec) *ebpf.CollectionSpec {
	spec = spec.Copy()
	for _, variable := range spec.Variables {
		section := spec.Maps[variable.SectionName]
		section.Key = nil
		section.Value = nil
		section.Contents = nil
		section.Flags |= unix.BPF_F_MMAPABLE
	}
	for _, program := range spec.Programs {
		program.Flags = jumbo.ProgramFlags()
	}
	spec.Variables = nil
	delete(spec.Maps, ".bss") // it only brings types into the object
	return spec
}
