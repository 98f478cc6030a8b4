"""The papers that a report can cite."""

from typing import NamedTuple


class Reference(NamedTuple):
    #: Each as a surname and initials, as in "Chu H". The last is "others" if some are left out.
    authors: tuple[str, ...]
    year: int
    title: str
    journal: str
    #: It is empty, and so are the pages, where the DOI alone finds the paper.
    volume: str
    #: Such as "1331-1332", or an article's number.
    pages: str
    #: Empty if it has none.
    doi: str

    @property
    def in_text(self) -> str:
        """Such as "Chu and Cole 2006"."""
        first, *rest = (author.rpartition(" ")[0] for author in self.authors)
        if rest:
            first += f" and {rest[0] if len(rest) == 1 else 'others'}"
        return f"{first} {self.year}"

    def __str__(self) -> str:
        authors = ", ".join(self.authors).replace(", others", " and others")
        place = f" {self.volume}:{self.pages.replace('-', '–')}" if self.volume else ""
        doi = f" doi:{self.doi}" if self.doi else ""
        return f"{authors} ({self.year}). {self.title}. {self.journal}{place}.{doi}"


_NIKOLOULOPOULOS = ("Nikoloulopoulos AK",)
_ANNALS = "Annals of Internal Medicine"
_CLINICAL_EPIDEMIOLOGY = "Journal of Clinical Epidemiology"
_METHODS = "Statistical Methods in Medical Research"
_STATISTICS = "Statistics in Medicine"

# Models.

BIVARIATE = Reference(
    ("Chu H", "Cole SR"),
    2006,
    "Bivariate meta-analysis of sensitivity and specificity with sparse data: a generalized "
    "linear mixed model approach",
    _CLINICAL_EPIDEMIOLOGY,
    "59",
    "1331-1332",
    "10.1016/j.jclinepi.2006.06.011",
)
BIVARIATE_COPULA = Reference(
    _NIKOLOULOPOULOS,
    2015,
    "A mixed effect model for bivariate meta-analysis of diagnostic test accuracy studies using a "
    "copula representation of the random effects distribution",
    _STATISTICS,
    "34",
    "3842-3865",
    "10.1002/sim.6595",
)
TRIVARIATE = Reference(
    _NIKOLOULOPOULOS,
    2017,
    "A vine copula mixed effect model for trivariate meta-analysis of diagnostic test accuracy "
    "studies accounting for disease prevalence",
    _METHODS,
    "26",
    "2270-2286",
    "10.1177/0962280215596769",
)
TRIVARIATE_NON_EVALUABLE = Reference(
    _NIKOLOULOPOULOS,
    2020,
    "An extended trivariate vine copula mixed model for meta-analysis of diagnostic studies in "
    "the presence of non-evaluable outcomes",
    "The International Journal of Biostatistics",
    "16",
    "20190107",
    "10.1515/ijb-2019-0107",
)
JOINT_NON_EVALUABLE = Reference(
    _NIKOLOULOPOULOS,
    2020,
    "A multinomial quadrivariate D-vine copula mixed model for meta-analysis of diagnostic "
    "studies in the presence of non-evaluable subjects",
    _METHODS,
    "29",
    "2988-3005",
    "10.1177/0962280220913898",
)
HYBRID = Reference(
    _NIKOLOULOPOULOS,
    2018,
    "Hybrid copula mixed models for combining case-control and cohort studies in meta-analysis of "
    "diagnostic tests",
    _METHODS,
    "27",
    "2540-2553",
    "10.1177/0962280216682376",
)
TWO_TESTS_VINE = Reference(
    _NIKOLOULOPOULOS,
    2019,
    "A D-vine copula mixed model for joint meta-analysis and comparison of diagnostic tests",
    _METHODS,
    "28",
    "3286-3300",
    "10.1177/0962280218796685",
)
ONE_FACTOR = Reference(
    _NIKOLOULOPOULOS,
    2022,
    "An one-factor copula mixed model for joint meta-analysis of multiple diagnostic tests",
    "Journal of the Royal Statistical Society, Series A",
    "185",
    "1398-1423",
    "10.1111/rssa.12838",
)
PAIRED_TESTS = Reference(
    _NIKOLOULOPOULOS,
    2024,
    "Joint meta-analysis of two diagnostic tests accounting for within and between studies "
    "dependence",
    _METHODS,
    "",
    "",
    "10.1177/09622802241269645",
)
NO_GOLD_STANDARD = Reference(
    _NIKOLOULOPOULOS,
    2025,
    "Vine copula mixed models for meta-analysis of diagnostic accuracy studies without a gold "
    "standard",
    "Biometrics",
    "81",
    "ujaf037",
    "10.1093/biomtc/ujaf037",
)
ONE_PROPORTION = Reference(
    ("Hamza TH", "van Houwelingen HC", "Stijnen T"),
    2008,
    "The binomial distribution of meta-analysis was preferred to model within-study variability",
    _CLINICAL_EPIDEMIOLOGY,
    "61",
    "41-51",
    "10.1016/j.jclinepi.2007.03.016",
)
HSROC = Reference(
    ("Rutter CM", "Gatsonis CA"),
    2001,
    "A hierarchical regression approach to meta-analysis of diagnostic test accuracy evaluations",
    _STATISTICS,
    "20",
    "2865-2884",
    "10.1002/sim.942",
)
SHARED_EFFECTS = Reference(
    ("Nyaga VN", "Aerts M", "Arbyn M"),
    2018,
    "ANOVA model for network meta-analysis of diagnostic test accuracy data",
    _METHODS,
    "27",
    "1766-1784",
    "10.1177/0962280216669182",
)
THRESHOLDS = Reference(
    ("Jones HE", "Gatsonis CA", "Trikalinos TA", "others"),
    2019,
    "Quantifying how diagnostic test accuracy depends on threshold in a meta-analysis",
    _STATISTICS,
    "38",
    "4789-4803",
    "10.1002/sim.8301",
)

# Analyses.

WEIGHTS = Reference(
    ("Burke DL", "Ensor J", "Snell KIE", "others"),
    2018,
    "Guidance for deriving and presenting percentage study weights in meta-analysis of test "
    "accuracy studies",
    "Research Synthesis Methods",
    "9",
    "163-178",
    "10.1002/jrsm.1283",
)
I_SQUARED = Reference(
    ("Zhou Y", "Dendukuri N"),
    2014,
    "Statistics for quantifying heterogeneity in univariate and bivariate meta-analyses of binary "
    "data: the case of meta-analyses of diagnostic accuracy",
    _STATISTICS,
    "33",
    "2701-2717",
    "10.1002/sim.6115",
)
SANDWICH = Reference(
    ("Bell RM", "McCaffrey DF"),
    2002,
    "Bias reduction in standard errors for linear regression with multi-stage samples",
    "Survey Methodology",
    "28",
    "169-181",
    "",
)
GRADE = Reference(
    ("Schünemann HJ", "Oxman AD", "Brozek J", "others"),
    2008,
    "Grading quality of evidence and strength of recommendations for diagnostic tests and "
    "strategies",
    "BMJ",
    "336",
    "1106-1110",
    "10.1136/bmj.39500.677199.AE",
)
INTENTION_TO_DIAGNOSE = Reference(
    ("Schuetz GM", "Schlattmann P", "Dewey M"),
    2012,
    "Use of 3×2 tables with an intention to diagnose approach to assess clinical performance of "
    "diagnostic tests: meta-analytical evaluation of coronary CT angiography studies",
    "BMJ",
    "345",
    "e6717",
    "10.1136/bmj.e6717",
)
DEEKS = Reference(
    ("Deeks JJ", "Macaskill P", "Irwig L"),
    2005,
    "The performance of tests of publication bias and other sample size effects in systematic "
    "reviews of diagnostic test accuracy was assessed",
    _CLINICAL_EPIDEMIOLOGY,
    "58",
    "882-893",
    "10.1016/j.jclinepi.2005.01.016",
)
VUONG = Reference(
    ("Vuong QH",),
    1989,
    "Likelihood ratio tests for model selection and non-nested hypotheses",
    "Econometrica",
    "57",
    "307-333",
    "10.2307/1912557",
)

# Standards.

QUADAS = Reference(
    ("Whiting P", "Rutjes AWS", "Reitsma JB", "others"),
    2003,
    "The development of QUADAS: a tool for the quality assessment of studies of diagnostic "
    "accuracy included in systematic reviews",
    "BMC Medical Research Methodology",
    "3",
    "25",
    "10.1186/1471-2288-3-25",
)
QUADAS_2 = Reference(
    ("Whiting PF", "Rutjes AWS", "Westwood ME", "others"),
    2011,
    "QUADAS-2: a revised tool for the quality assessment of diagnostic accuracy studies",
    _ANNALS,
    "155",
    "529-536",
    "10.7326/0003-4819-155-8-201110180-00009",
)
QUADAS_3 = Reference(
    ("Whiting PF", "Tomlinson E", "Rutjes AWS", "others"),
    2026,
    "QUADAS-3: a revised tool for the quality assessment of diagnostic test accuracy studies",
    _ANNALS,
    "179",
    "548-555",
    "10.7326/ANNALS-25-02104",
)
QUADAS_C = Reference(
    ("Yang B", "Mallett S", "Takwoingi Y", "others"),
    2021,
    "QUADAS-C: a tool for assessing risk of bias in comparative diagnostic accuracy studies",
    _ANNALS,
    "174",
    "1592-1599",
    "10.7326/M21-2234",
)
PRISMA_DTA = Reference(
    ("McInnes MDF", "Moher D", "Thombs BD", "others"),
    2018,
    "Preferred Reporting Items for a Systematic Review and Meta-analysis of Diagnostic Test "
    "Accuracy Studies: the PRISMA-DTA statement",
    "JAMA",
    "319",
    "388-396",
    "10.1001/jama.2017.19163",
)
